#include <array>
#include <cstdio>
#include <memory>

#include "base/error.h"
#include "runtime/include/ttq.h"
#include "runtime/session.h"

// NOLINTBEGIN(readability-identifier-naming): the names are C's.
struct ttq_model {
  std::shared_ptr<const ttq::runtime::Program> program;
};

struct ttq_session {
  std::shared_ptr<const ttq::runtime::Program> program;
  ttq::runtime::Session session;
};
// NOLINTEND(readability-identifier-naming)

namespace ttq::runtime {
namespace {

// Of a fixed size, since the error may be that there is no memory.
thread_local std::array<char, 2048> last_error;

// Returns zero, of the result's type, if `work` throws.
auto Guarded(const auto& work) noexcept -> decltype(work()) {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    std::snprintf(last_error.data(), last_error.size(), "There is not enough memory for this model.");
  } catch (const std::exception& error) {
    std::snprintf(last_error.data(), last_error.size(), "%s", error.what());
  }
  return {};
}

void RequireNotNull(const void* pointer, const char* name) {
  if (pointer == nullptr) throw InputError("The argument {} is NULL.", name);
}

ttq_model* NewModel(CompactModel model, const std::string& name, int precision) {
  if (precision != TTQ_FLOAT && precision != TTQ_INT8) throw InputError("{} is no precision.", precision);
  return new ttq_model{
      std::make_shared<Program>(std::move(model), name, precision == TTQ_INT8 ? Precision::kInt8 : Precision::kFloat)};
}

}  // namespace
}  // namespace ttq::runtime

using ttq::runtime::Guarded;
using ttq::runtime::NewModel;
using ttq::runtime::RequireNotNull;

const char* ttq_last_error() { return ttq::runtime::last_error.data(); }

ttq_model* ttq_model_open(const char* path, ttq_precision precision) {
  return Guarded([&] {
    RequireNotNull(path, "path");
    return NewModel(ttq::runtime::ReadCompactModel(path), path, precision);
  });
}

ttq_model* ttq_model_from_bytes(const void* bytes, size_t size, ttq_precision precision) {
  return Guarded([&] {
    RequireNotNull(bytes, "bytes");
    return NewModel(ttq::runtime::ParseCompactModel({static_cast<const char*>(bytes), size}, "The model"), "The model",
                    precision);
  });
}

// NOLINTNEXTLINE(misc-const-correctness): as with free(), the caller gives it up.
void ttq_model_free(ttq_model* model) { delete model; }

int64_t ttq_model_height(const ttq_model* model) { return model->program->info().graph().input().height(); }

int64_t ttq_model_width(const ttq_model* model) { return model->program->info().graph().input().width(); }

int64_t ttq_model_channels(const ttq_model* model) { return model->program->info().graph().input().channels(); }

int64_t ttq_model_resize(const ttq_model* model) { return model->program->info().preprocessing().resize(); }

int ttq_model_keeps_aspect(const ttq_model* model) {
  return model->program->info().preprocessing().keep_aspect() ? 1 : 0;
}

int64_t ttq_model_classes(const ttq_model* model) { return model->program->output_size(); }

const char* ttq_model_class_name(const ttq_model* model, int64_t index) {
  const auto& names = model->program->info().classes();
  return index >= 0 && index < names.size() ? names[static_cast<int>(index)].c_str() : nullptr;
}

ttq_session* ttq_session_new(const ttq_model* model, int threads) {
  return Guarded([&] {
    RequireNotNull(model, "model");
    return new ttq_session{.program = model->program, .session = {*model->program, threads}};
  });
}

// NOLINTNEXTLINE(misc-const-correctness): the same.
void ttq_session_free(ttq_session* session) { delete session; }

int ttq_session_run(ttq_session* session, const uint8_t* pixels, int64_t count, float* logits) {
  const bool has_run = Guarded([&] {
    RequireNotNull(session, "session");
    RequireNotNull(pixels, "pixels");
    RequireNotNull(logits, "logits");
    if (count < 0) throw ttq::InputError("The count is {}.", count);
    session->session.Run(pixels, count, logits);
    return true;
  });
  return has_run ? 0 : -1;
}
