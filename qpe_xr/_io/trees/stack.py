"""Sweeps that are stacked in time, and the single scans in them."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from posixpath import dirname
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import MaybeLazy, Times
from ..._core.errors import InputError
from ..._core.lazy import is_lazy, metadata
from ..._core.reflectivity import ATTRS, UNDETECT, reflectivity_name, standardise
from ..._core.time import time_text
from ..._core.types import Volume
from .gate import checked, checked_sweeps_of

ROW = "row_in_stack"  # a scan's coordinate, which finds its rays again after some were left out
Sweeps: TypeAlias = dict[str, xr.Dataset]  # by path
Arrays: TypeAlias = Mapping[tuple[str, Hashable], MaybeLazy]  # by path and name, on (scan, ...)


class _Description(NamedTuple):
    dims: tuple[Hashable, ...]
    attrs: dict[Hashable, object]
    encoding: dict[Hashable, object]


class _Frame(NamedTuple):
    """A sweep without the values that are stacked."""

    fixed: xr.Dataset
    stacked: Mapping[Hashable, _Description]
    coords: frozenset[str]
    reflectivity: str
    first_time: np.datetime64


class Block(NamedTuple):
    """Some scans of a stack."""

    frames: Mapping[str, _Frame]
    times: Times
    arrays: Arrays

    def scan(self, number: int) -> Sweeps:
        """The checked sweeps that a scan has; none if it is absent."""
        found = {path: self._sweep(path, number) for path in self.frames}
        found = {
            path: _without_padding(sweep)
            for path, sweep in found.items()
            if not sweeps.is_absent(sweep) and sweeps.is_ppi(sweep)
        }
        return checked(_missing_if_empty(found)) if found else {}

    def has_values(self, number: int) -> bool:
        """False for a scan of NaN alone, unless it is lazy."""
        arrays = [self.arrays[path, one.reflectivity][number] for path, one in self.frames.items()]
        return any(is_lazy(array) or not np.isnan(array).all() for array in arrays)

    def _sweep(self, path: str, number: int) -> xr.Dataset:
        frame, time = self.frames[path], self.times[number]
        variables = {
            name: xr.Variable(like.dims, self.arrays[path, name][number], like.attrs, like.encoding)
            for name, like in frame.stacked.items()
            if (path, name) in self.arrays
        }
        if "time" in frame.fixed.variables:  # all scans have the ray times of the first
            stated = frame.fixed.variables["time"]
            variables["time"] = stated.copy(data=stated.values + (time - frame.first_time))
        sweep = sweeps.with_variables(frame.fixed, variables, frame.coords)
        return sweep if np.isnat(time) else sweep.assign_attrs(nominal_time=time_text(time))


def _without_padding(sweep: xr.Dataset) -> xr.Dataset:
    """Scans whose azimuths differ are joined with empty rays between their own."""
    padding = np.isnat(sweeps.ray_times(sweep)) | np.isnan(metadata(sweep.variables["azimuth"]))
    return sweep.isel({sweeps.polar_dims(sweep)[0]: ~padding}) if padding.any() else sweep


def _missing_if_empty(found: Sweeps) -> Sweeps:
    """A scan of NaN alone is absent, even where the fill value is also the code for no echo."""
    stated = {path: sweep.variables[reflectivity_name(sweep)] for path, sweep in found.items()}
    if all(variable.attrs.get("undetect") == UNDETECT for variable in stated.values()):
        return found
    is_empty = np.stack([np.isnan(variable.data).all() for variable in stated.values()]).all()
    if not is_lazy(is_empty) and not is_empty:
        return found
    standard = {}
    for path, variable in stated.items():
        values = np.where(is_empty, np.float32("nan"), standardise(variable).data)
        dbz = {reflectivity_name(found[path]): xr.Variable(variable.dims, values, ATTRS)}
        standard[path] = sweeps.with_variables(found[path], dbz)
    return standard


class Stack:
    """The sweeps of one scan strategy, on one axis of time."""

    def __init__(self, found: Sweeps) -> None:
        dims = {sweeps.stack_dim(sweep) for sweep in found.values()}
        if len(dims) > 1:
            raise InputError("the sweeps of a volume must all be stacked on the same dimension")
        self.dim, self.given = dims.pop(), found
        others = {dim for sweep in found.values() for dim in sweep.dims} - {self.dim}
        try:
            aligned = xr.align(*found.values(), join="outer", exclude=others, copy=False)
        except ValueError:
            raise InputError(
                f"the sweeps differ along {self.dim}; give each scan a time of its own there"
            ) from None
        self.sweeps = {
            path: sweep.transpose(self.dim, ...) for path, sweep in zip(found, aligned, strict=True)
        }
        self.times = self._times()
        if not self.times.size:
            raise InputError(f"the stack has no scans along {self.dim}")
        self.frames = {path: self._frame(sweep) for path, sweep in self.sweeps.items()}
        self.variables = {
            (path, name): self.sweeps[path].variables[name]
            for path, frame in self.frames.items()
            for name in frame.stacked
        }
        chunks = [one.chunks[0] for one in self.variables.values() if one.chunks and one.ndim == 3]
        self.is_lazy = bool(chunks)
        self.chunks: tuple[int, ...] = chunks[0] if chunks else (1,) * self.times.size
        self.edges = np.cumsum([0, *self.chunks])  # the scans at which the chunks begin and end

    def block(self, number: int) -> Block:
        """One scan. Its moments are lazy if the stack is."""
        one = slice(number, number + 1)
        moments = {key: v[one].data for key, v in self.variables.items() if v.ndim == 3}
        return self._block(one, moments)

    def outline(self, number: int) -> Sweeps:
        """One scan with all that describes it, but with zeros for its reflectivity and indices."""
        zeros = {
            (path, name): np.broadcast_to(np.float32(0), (1, *variable.shape[1:]))
            for (path, name), variable in self.variables.items()
            if name in (self.frames[path].reflectivity, "RATE") or str(name).startswith("qi_")
        }
        return self._block(slice(number, number + 1), zeros).scan(0)

    def _block(self, scans: slice, moments: Arrays) -> Block:
        small = {key: values[scans] for key, values in self._small.items()}
        return Block(self.frames, self.times[scans], {**small, **moments})

    @cached_property
    def _small(self) -> Arrays:
        return {key: metadata(one) for key, one in self.variables.items() if one.ndim < 3}

    def _times(self) -> Times:
        """The coordinate of the stack or, without one, the time of each scan's first ray."""
        first = next(iter(self.sweeps.values()))
        if self.dim in first.variables and first.variables[self.dim].dtype.kind == "M":
            return first.variables[self.dim].values.astype("M8[ns]")
        times = [sweep.variables.get("time") for sweep in self.sweeps.values()]
        if any(one is None or self.dim not in one.dims or one.dtype.kind != "M" for one in times):
            raise InputError(
                f"the sweeps are stacked on {self.dim}, which has no times; assign them as its "
                "coordinate, or select a single scan"
            )
        rays = np.hstack([metadata(one).reshape(first.sizes[self.dim], -1) for one in times])
        return np.fmin.reduce(rays, axis=1).astype("M8[ns]")

    def _frame(self, sweep: xr.Dataset) -> _Frame:
        fixed, ray = sweep.drop_dims([self.dim]), sweep.variables["azimuth"].dims[-1]
        loaded = {n: v.copy(data=metadata(v)) for n, v in fixed.variables.items() if v.chunks}
        rows = {ROW: xr.Variable(ray, np.arange(sweep.sizes[ray]))}
        fixed = sweeps.with_variables(fixed, {**loaded, **rows}, rows)
        fixed.attrs = {key: value for key, value in fixed.attrs.items() if key != "nominal_time"}
        stacked = {
            name: _Description(variable.dims[1:], variable.attrs, variable.encoding)
            for name, variable in sweep.variables.items()
            if self.dim in variable.dims
        }
        coords = {str(name) for name in stacked if name in sweep.coords}
        if "time" not in sweep.variables:
            raise InputError("the sweep has no decoded time coordinate")
        began = self.times[0]
        if "time" in fixed.variables:  # of the scan that those rays belong to
            first_ray = np.fmin.reduce(fixed.variables["time"].values, axis=None)
            began = self.times[np.abs(self.times - first_ray).argmin()]
        return _Frame(fixed, stacked, frozenset(coords), reflectivity_name(sweep), began)


def is_stacked(volume: object) -> bool:
    if not isinstance(volume, Volume):
        return False
    nodes = volume.subtree if isinstance(volume, xr.DataTree) else [volume]
    return any(
        variable.ndim > 2 and "range" in variable.dims and sweeps.stack_dim(node)
        for node in nodes
        for variable in node.variables.values()
    )


def stacks_of(volume: Volume) -> list[Stack]:
    """One for each group of sweeps, as a store keeps each scan strategy in a group of its own."""
    groups: dict[str, Sweeps] = {}
    for path, sweep in sweeps.sweeps_of(volume).items():
        groups.setdefault(dirname(path), {})[path] = sweep
    return [Stack(found) for found in groups.values()]


def each_scan(volume: Volume) -> Iterator[Sweeps]:
    """The checked sweeps of a volume, or of each scan in a stack that is not absent."""
    if not is_stacked(volume):
        yield checked_sweeps_of(volume)
        return
    for stack in stacks_of(volume):
        for number in range(stack.times.size):
            block = stack.block(number)
            if block.has_values(0) and (found := block.scan(0)):
                yield found
