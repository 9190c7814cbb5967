"""The table of the methods that run on a device."""

from dataclasses import fields

import numpy as np

from napari_rltv.devices.arrays import Arrays
from napari_rltv.devices.grbf import ArrayGrbf
from napari_rltv.devices.hessian import ArrayHessian
from napari_rltv.devices.problem import ArrayProblem
from napari_rltv.devices.richardson_lucy import (
    ArrayRichardsonLucy,
    ArraySquarePenalised,
    ArrayTotalVariation,
)
from napari_rltv.methods.base import Method
from napari_rltv.methods.grbf import Grbf
from napari_rltv.methods.hessian import Hessian
from napari_rltv.methods.problem import Problem
from napari_rltv.methods.richardson_lucy import RichardsonLucy, SquarePenalised, TotalVariation

TWINS: dict[type, type] = {
    Hessian: ArrayHessian,
    RichardsonLucy: ArrayRichardsonLucy,
    TotalVariation: ArrayTotalVariation,
    SquarePenalised: ArraySquarePenalised,
    Grbf: ArrayGrbf,
}


def twin_of(
    kind: type, problem: Problem, arrays: Arrays, lam: float, start: np.ndarray | None = None
) -> Method:
    parts = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    return TWINS[kind](ArrayProblem(**parts, arrays=arrays), lam, start)
