import numpy as np

from swarm_env.kernels.compiling import SameTypes, kernel


@kernel
def second(arrays):
    return arrays[0][1]


def test_callers_of_one_kernel_each_get_the_code_for_their_own_types():
    arrays = [np.arange(4.0), np.arange(4.0)[::2], np.arange(4, dtype=np.int32), np.arange(4.0) + 3.0]
    callers = [SameTypes(second) for _ in arrays]
    for _ in range(2):
        assert [caller.run((array,)) for caller, array in zip(callers, arrays, strict=True)] == [1, 2, 1, 4]
    assert callers[0].run is callers[3].run is not second
