import sys

import numpy as np
from numba.core.dispatcher import Dispatcher

from gradeline.live.compiling import compile_detector
from gradeline_models.detection.monitor import Monitor
from gradeline_models.frames import Aligner


def _versions():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("gradeline_models")]
    kernels = [each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)]
    return {(each.__module__, each.__name__, signature) for each in kernels for signature in each.signatures}


def kernels_first_run_on(runs):
    """Names the kernels that these lines, times and values need beyond `compile_detector`. Run it in a new process."""
    compile_detector()
    before = _versions()
    for line, times, values in runs:
        monitor, aligner = Monitor(line), Aligner(line)
        for (row, column), value in np.ndenumerate(values):
            aligner.add(column, times[row], value)
        for until in np.linspace(times[0], times[-1], 5):
            monitor.feed(*aligner.release(until))
            monitor.status()
            monitor.gradient_line()
            monitor = Monitor.restore(line, monitor.save())
    return sorted(f"{module}.{name}" for module, name, _ in _versions() - before)
