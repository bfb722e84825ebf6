/* Runs .ttq models. docs/tasks/deploying.md has an example. */
#ifndef TTQ_H_
#define TTQ_H_

/* NOLINTBEGIN(modernize-*, performance-enum-size, readability-identifier-naming): this is C. */

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

/* A loaded model. It never changes, so any number of threads may use it at once. */
typedef struct ttq_model ttq_model;
/* The memory and the threads to run a model with. One thread at a time may use it. */
typedef struct ttq_session ttq_session;

typedef enum ttq_precision { TTQ_FLOAT = 0, TTQ_INT8 = 1 } ttq_precision;

/* Why the calling thread's last call that failed did so. Valid until another of its calls fails. */
const char* ttq_last_error(void);

/* These two return NULL on failure. The bytes are not needed afterwards. */
ttq_model* ttq_model_open(const char* path, ttq_precision precision);
ttq_model* ttq_model_from_bytes(const void* bytes, size_t size, ttq_precision precision);
/* Its sessions stay usable. Takes NULL too. */
void ttq_model_free(ttq_model* model);

/* The size of an image. */
int64_t ttq_model_height(const ttq_model* model);
int64_t ttq_model_width(const ttq_model* model);
int64_t ttq_model_channels(const ttq_model* model);
/* An image of another size is to be scaled so that its shorter side, or without keep_aspect both, has this length, and
   then cropped at its center. */
int64_t ttq_model_resize(const ttq_model* model);
int ttq_model_keeps_aspect(const ttq_model* model);

int64_t ttq_model_classes(const ttq_model* model);
/* In UTF-8, and valid while the model is. NULL if there is no such class. */
const char* ttq_model_class_name(const ttq_model* model, int64_t index);

/* The caller's thread is one of the threads. Returns NULL on failure. */
ttq_session* ttq_session_new(const ttq_model* model, int threads);
/* Takes NULL too. */
void ttq_session_free(ttq_session* session);

/* Takes pixels as [count][height][width][channels], in RGB order and not normalized, and writes logits as
   [count][classes]. Returns 0, or -1 on failure, as when memory runs out. The session stays usable. */
int ttq_session_run(ttq_session* session, const uint8_t* pixels, int64_t count, float* logits);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

/* NOLINTEND(modernize-*, performance-enum-size, readability-identifier-naming) */

#endif
