/* Usage: classify MODEL.ttq PIXELS
   PIXELS holds one image of the model's size, as raw bytes: `convert cat.jpg -resize '32x32!' -depth 8 cat.rgb`. */

#include <stdio.h>
#include <stdlib.h>
#include <ttq.h>

static void require(int holds, const char* cause) {
  if (holds) return;
  fprintf(stderr, "%s\n", cause);
  exit(1);
}

int main(int argc, char** argv) {
  require(argc == 3, "Usage: classify MODEL.ttq PIXELS");
  ttq_model* model = ttq_model_open(argv[1], TTQ_INT8);
  require(model != NULL, ttq_last_error());
  ttq_session* session = ttq_session_new(model, 1);
  require(session != NULL, ttq_last_error());

  const size_t size = ttq_model_height(model) * ttq_model_width(model) * ttq_model_channels(model);
  uint8_t* pixels = malloc(size + 1);
  float* logits = malloc(ttq_model_classes(model) * sizeof *logits);
  FILE* file = fopen(argv[2], "rb");
  require(pixels != NULL && logits != NULL && file != NULL, "Cannot read the pixels.");
  require(fread(pixels, 1, size + 1, file) == size, "The pixels are not of the model's size.");
  fclose(file);

  const int status = ttq_session_run(session, pixels, 1, logits);
  require(status == 0, ttq_last_error());
  int64_t best = 0;
  for (int64_t i = 1; i < ttq_model_classes(model); ++i) {
    if (logits[i] > logits[best]) best = i;
  }
  puts(ttq_model_class_name(model, best));

  free(logits);
  free(pixels);
  ttq_session_free(session);
  ttq_model_free(model);
  return 0;
}
