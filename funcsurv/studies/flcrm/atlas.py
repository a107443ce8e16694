"""An atlas's regions, as a mask for each."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.parsing.image_files import import_nibabel, reading
from funcsurv.curves.surface import Surface

_UNLABELLED = ("", "???", "unknown")  # as Workbench and FreeSurfer name the rest


def _vertex_labels(path: Path) -> list[str | None]:
    nibabel = import_nibabel()
    with reading(path):
        if path.suffix == ".annot":
            keys, _, encoded = nibabel.freesurfer.read_annot(path)
            names = {key: name.decode() for key, name in enumerate(encoded)}
        elif path.suffix == ".gii" and nibabel.load(path).labeltable.labels:
            image = nibabel.load(path)
            keys, names = image.darrays[0].data, image.labeltable.get_labels_as_dict()
        else:
            raise fs.DataError(f"{path} names no regions. A surface's atlas is a .label.gii or a .annot file.")
    names = {key: name for key, name in names.items() if name and name.lower() not in _UNLABELLED}
    return [names.get(key) for key in keys]


def _mesh_labels(paths: list[Path], surface: Surface) -> Array:
    """With several files, a region's name starts with its file's, since the two sides have the same regions."""
    by_file = [_vertex_labels(path) for path in paths]
    lengths = tuple(map(len, by_file))
    sizes = surface.mesh.sizes if surface.mesh is not None else ()
    if sum(lengths) != len(surface.mask) or (len(lengths) == len(sizes) and lengths != sizes):
        raise fs.DataError(
            f"The atlas labels {' + '.join(map(str, lengths))} vertices, and the surface has "
            f"{' + '.join(map(str, sizes or surface.shape))}. Give an atlas for each mesh, in the meshes' order."
        )
    if len(paths) == 1:
        return np.array(by_file[0], dtype=object)
    prefixes = [path.name.partition(".")[0] for path in paths]
    if len(set(prefixes)) < len(prefixes):
        prefixes = [f"part {number}" for number in range(1, len(paths) + 1)]
    labels = []
    for prefix, names in zip(prefixes, by_file, strict=True):
        labels += [None if name is None else f"{prefix} {name}" for name in names]
    return np.array(labels, dtype=object)


def _voxel_labels(paths: list[Path], surface: Surface) -> Array:
    atlas = own_sample(fs.Curves.from_images(paths))
    if atlas is None or atlas.surface is None or len(atlas) != 1 or not surface.has_points_of(atlas.surface):
        raise fs.DataError("The atlas is not one volume on the images' grid. Resample it to their template.")
    if surface.affine is not None and not np.allclose(surface.affine, np.asarray(atlas.surface.affine), atol=1e-3):
        raise fs.DataError("The atlas has another affine than the images. Resample it to their template.")
    keys = np.nan_to_num(np.asarray(atlas.values)[0])
    if np.any(keys != keys.round()):
        raise fs.DataError(f"{paths[0]} holds fractions. An atlas has a whole number for each region, and 0 elsewhere.")
    return np.array([f"region {key:.0f}" if key else None for key in keys], dtype=object)


def read_regions(
    atlas: str | Path | Sequence[str | Path] | Mapping[str, ArrayLike] | None, surface: Surface | None
) -> dict[str, Array]:
    """The masks of the regions that reach inside the surface's own mask. A dict of masks is taken as it is."""
    if atlas is None:
        return {}
    if surface is None:
        raise fs.FuncsurvError("regions are for an image or a surface, and the formula's term is a curve. Omit them.")
    if isinstance(atlas, Mapping):
        return {name: np.asarray(mask) for name, mask in atlas.items()}
    given = [atlas] if isinstance(atlas, str | Path) else atlas
    if not isinstance(given, list | tuple) or not all(isinstance(path, str | Path) for path in given):
        raise fs.FuncsurvError("regions takes an atlas's file, a list with one for each mesh, or a dict of masks.")
    paths = [Path(path) for path in given]
    labels = _mesh_labels(paths, surface) if surface.is_mesh else _voxel_labels(paths, surface)
    names = pd.Series(labels[surface.mask]).dropna().unique()
    if len(names) == 0:
        raise fs.DataError("The atlas has no region inside the mask. Check that it is this template's atlas.")
    return {name: (labels == name).reshape(surface.shape) for name in names}
