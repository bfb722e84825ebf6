# Puts the page's files into the program, as one string.
set(parts page.html page.css charts.js page.js)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${parts})
file(READ page.css STYLE)
file(READ charts.js CHARTS)
file(READ page.js PAGE)
file(READ page.html html)
string(CONFIGURE "${html}" html @ONLY)
file(CONFIGURE OUTPUT page.inc CONTENT "R\"ttq_page(@html@)ttq_page\"\n" @ONLY)

ttq_library(ttq_report
  SOURCES details.cc page.cc
  DEPENDS ttq_formats)
target_include_directories(ttq_report PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
