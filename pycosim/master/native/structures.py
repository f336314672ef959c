"""The structures and enumerations of operations.h."""

import ctypes
import enum
from ctypes import c_bool, c_double, c_int, c_longlong, c_size_t, c_void_p


class OperationKind(enum.IntEnum):
    CALL_PYTHON = 0
    GET = 1
    SET = 2
    SET_SLOPES = 3
    STEP = 4
    SAVE = 5
    RESTORE = 6
    RECORD = 7
    WATCH = 8
    NEXT_INSTANT = 9
    COPY = 10
    GROUP = 11
    SOLVE = 12
    REMEMBER = 13
    EXTRAPOLATE = 14
    KERNEL = 15


class Storage(enum.IntEnum):
    DOUBLE = 0
    FLOAT = 1
    BOOL = 2
    INT_BOOL = 3
    INT8 = 4
    INT16 = 5
    INT32 = 6
    INT64 = 7
    UINT8 = 8
    UINT16 = 9
    UINT32 = 10
    UINT64 = 11


class NativeTransfer(ctypes.Structure):
    _fields_ = [
        ("fmi", c_int),
        ("storage", c_int),
        ("function", c_void_p),
        ("instance", c_void_p),
        ("references", c_void_p),
        ("n_references", c_size_t),
        ("buffer", c_void_p),
        ("n_values", c_size_t),
        ("sources", c_void_p),
        ("targets", c_void_p),
        ("orders", c_void_p),
        ("has_ended", c_void_p),
    ]


class NativeDoStep(ctypes.Structure):
    _fields_ = [
        ("fmi", c_int),
        ("function", c_void_p),
        ("instance", c_void_p),
        ("time_slot", c_int),
        ("length_slot", c_int),
        ("length", c_double),
        ("never_goes_back", c_void_p),
        ("needs_event", c_void_p),
        ("ends", c_void_p),
        ("returned_early", c_void_p),
        ("reached", c_void_p),
    ]


class NativeRollback(ctypes.Structure):
    _fields_ = [
        ("instance", c_void_p),
        ("state", c_void_p),
        ("get_state", c_void_p),
        ("free_state", c_void_p),
        ("set_state", c_void_p),
        ("solver", c_void_p),
        ("save_solver", c_void_p),
        ("restore_solver", c_void_p),
        ("never_goes_back", c_void_p),
        ("has_ended", c_void_p),
    ]


class NativeSelection(ctypes.Structure):
    _fields_ = [
        ("slots", c_void_p),
        ("n_slots", c_size_t),
        ("numbers", c_void_p),
    ]


class NativeTimeGrid(ctypes.Structure):
    _fields_ = [
        ("origin", c_double),
        ("step", c_double),
    ]


class NativeCopy(ctypes.Structure):
    _fields_ = [
        ("sources", c_void_p),
        ("targets", c_void_p),
        ("count", c_size_t),
        ("scales", c_void_p),
    ]


class NativeGroup(ctypes.Structure):
    _fields_ = [
        ("operations", c_void_p),
        ("count", c_int),
        ("required_slot", c_int),
    ]


class NativeSolve(ctypes.Structure):
    _fields_ = [
        ("inner", NativeGroup),
        ("guesses", c_void_p),
        ("outcomes", c_void_p),
        ("count", c_int),
        ("is_real", c_void_p),
        ("tolerance", c_double),
        ("has_inverse", c_void_p),
        ("inverse", c_void_p),
        ("scale", c_void_p),
        ("x", c_void_p),
        ("outcome", c_void_p),
        ("work", c_void_p),
    ]


class NativeExtrapolation(ctypes.Structure):
    _fields_ = [
        ("clock", c_int),
        ("order", c_int),
        ("count", c_int),
        ("takes_slopes", c_bool),
        ("tracks", c_void_p),
        ("presents", c_void_p),
        ("ramps", c_void_p),
        ("scales", c_void_p),
    ]


class NativeLiveMatrix(ctypes.Structure):
    _fields_ = [
        ("address", c_void_p),
        ("rows", ctypes.c_ssize_t),
        ("columns", ctypes.c_ssize_t),
        ("row_stride", ctypes.c_ssize_t),
        ("column_stride", ctypes.c_ssize_t),
        ("copy", c_void_p),
    ]


class NativeKernel(ctypes.Structure):
    _fields_ = [
        ("n_laws", c_void_p),
        ("laws", c_void_p),
        ("constants", c_void_p),
        ("memory", c_void_p),
        ("arguments", c_void_p),
        ("results", c_void_p),
        ("sources", c_void_p),
        ("targets", c_void_p),
        ("needs_python", c_void_p),
        ("matrices", c_void_p),
        ("n_sources", c_int),
        ("n_targets", c_int),
        ("n_matrices", c_int),
    ]


class NativeProgram(ctypes.Structure):
    _fields_ = [
        ("operations", c_void_p),
        ("count", c_int),
        ("body", c_int),
        ("slots", c_void_p),
        ("call", c_void_p),
        ("release", c_void_p),
        ("failed_component", c_void_p),
    ]


class _Details(ctypes.Union):
    _fields_ = [
        ("transfer", NativeTransfer),
        ("do_step", NativeDoStep),
        ("rollback", NativeRollback),
        ("selection", NativeSelection),
        ("grid", NativeTimeGrid),
        ("copy", NativeCopy),
        ("group", NativeGroup),
        ("solve", NativeSolve),
        ("extrapolation", NativeExtrapolation),
        ("kernel", NativeKernel),
    ]


class NativeOperation(ctypes.Structure):
    _anonymous_ = ("details",)
    _fields_ = [
        ("kind", c_int),
        ("every", c_longlong),
        ("component", c_void_p),
        ("in_python", c_void_p),
        ("on_trouble", c_void_p),
        ("details", _Details),
    ]
