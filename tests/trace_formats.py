"""Write a (slots, subchannels, users) array in each format that a trace can have."""

import h5py
import numpy as np
import scipy.io


def write_matlab_73(path, **arrays):
    """Lay out a file as MATLAB's `save -v7.3` does: a text header, reversed axes and compound complex numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            part = array.real.dtype
            data = np.ascontiguousarray(array.T)
            if np.iscomplexobj(array):
                data = data.view([("real", part), ("imag", part)])
            file[name] = data
            file[name].attrs["MATLAB_class"] = np.bytes_("single" if part == np.float32 else "double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")


def _npy(path, array):
    np.save(path, array)


def _npz(path, array):
    np.savez_compressed(path, H=array, carrier_hz=5.2e9)


def _matlab_5(path, array):
    scipy.io.savemat(path, {"carrier_hz": 5.2e9, "H": array, "site": "lab"})


def _matlab_5_compressed(path, array):
    scipy.io.savemat(path, {"carrier_hz": 5.2e9, "H": array}, do_compression=True)


def _matlab_73(path, array):
    write_matlab_73(path, H=array, carrier_hz=np.full((1, 1), 5.2e9))


def _hdf5(path, array):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/H", data=array, compression="gzip")


def _csv_long(path, array):
    parts = {"real": array.real, "imag": array.imag} if np.iscomplexobj(array) else {"value": array}
    columns = [column.ravel().tolist() for column in (*np.indices(array.shape), *parts.values())]
    rows = [("slot", "subchannel", "user", *parts), *zip(*columns, strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def _csv_matrix(path, array):
    spell = (lambda z: f"{z.real}{z.imag:+}i") if np.iscomplexobj(array) else str
    path.write_text("".join(",".join(map(spell, row)) + "\n" for row in array.reshape(len(array), -1).tolist()))
    return {"trace_axes": f"slots,subchannels*users={array.shape[2]}"}


_WRITERS = {
    "trace.npy": _npy,
    "trace.npz": _npz,
    "v5.mat": _matlab_5,
    "v7.mat": _matlab_5_compressed,
    "v73.mat": _matlab_73,
    "trace.h5": _hdf5,
    "long.csv": _csv_long,
    "matrix.csv": _csv_matrix,
}
FORMATS = tuple(_WRITERS)


def write_trace(folder, array, file_name):
    """Write `array` without loss as one of `FORMATS`, and return the env keywords that read it.

    A real array also needs `trace_values`.
    """
    path = folder / file_name
    return {"trace": str(path), **(_WRITERS[file_name](path, array) or {})}
