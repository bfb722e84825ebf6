"""libttq through its C API, as docs/tasks/deploying.md describes it."""

import contextlib
import ctypes
import functools
from pathlib import Path

import numpy as np
import pytest
from product import ROOT

PRECISIONS = {"float": 0, "int8": 1}


def kernels_that_need(name, *flags):
    missing = sorted(set(flags) - set(Path("/proc/cpuinfo").read_text().split()))
    reason = f"the runtime's {name} kernels need a processor with {' and '.join(missing)}"
    return pytest.param(name, marks=pytest.mark.skipif(bool(missing), reason=reason))


# Values of TTQ_KERNELS, to parametrize a test with.
KERNELS = [kernels_that_need("avx512", "avx512bw", "avx512_vnni"), kernels_that_need("avx2", "avx2", "fma"), "portable"]


@functools.cache
def library():
    loaded, pointer, number = ctypes.CDLL(ROOT / "build/lib/libttq.so"), ctypes.c_void_p, ctypes.c_int64
    for name, result, *arguments in [
        ("last_error", ctypes.c_char_p),
        ("model_open", pointer, ctypes.c_char_p, ctypes.c_int),
        ("model_from_bytes", pointer, ctypes.c_char_p, ctypes.c_size_t, ctypes.c_int),
        ("model_free", None, pointer),
        ("model_classes", number, pointer),
        ("session_new", pointer, pointer, ctypes.c_int),
        ("session_free", None, pointer),
        ("session_run", ctypes.c_int, pointer, pointer, number, pointer),
    ]:
        function = getattr(loaded, f"ttq_{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


def logits(path, pixels, precision="float"):
    """`pixels` are bytes, as [count, height, width, channels]."""
    api, pixels = library(), np.ascontiguousarray(pixels, np.uint8)
    with contextlib.ExitStack() as cleanup:
        assert (model := api.ttq_model_open(bytes(path), PRECISIONS[precision])), api.ttq_last_error()
        cleanup.callback(api.ttq_model_free, model)
        assert (session := api.ttq_session_new(model, 2)), api.ttq_last_error()
        cleanup.callback(api.ttq_session_free, session)
        results = np.empty((len(pixels), api.ttq_model_classes(model)), np.float32)
        assert api.ttq_session_run(session, pixels.ctypes.data, len(pixels), results.ctypes.data) == 0
        return results
