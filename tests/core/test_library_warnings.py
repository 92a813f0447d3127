import subprocess
import sys
import threading
import warnings

import pytest

from fmgis.core.library_warnings import hiding_warnings


def test_a_warning_is_hidden_in_its_own_thread_and_block_alone():
    with warnings.catch_warnings(record=True, action="always") as shown:
        with hiding_warnings("known"):
            warnings.warn("known, inside", stacklevel=1)
            warnings.warn("unknown, inside", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["known, in another thread"])
            other.start()
            other.join()
        warnings.warn("known, afterwards", stacklevel=1)
    assert [str(w.message) for w in shown] == ["unknown, inside", "known, in another thread", "known, afterwards"]


@pytest.mark.slow
@pytest.mark.parametrize(("module", "text"), [("openpyxl.reader", "No style"), ("pyogrio.raw", "Non closed ring")])
def test_importing_the_readers_silences_nothing(module, text):
    imports = "import warnings, fmgis.io.tables.xlsx_read, fmgis.io.vector.gdal.layer"
    program = f"{imports}; warnings.warn_explicit({text!r}, UserWarning, 'a.py', 1, {module!r})"
    assert text in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stderr
