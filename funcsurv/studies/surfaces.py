"""Made-up surfaces on which to simulate."""

import numpy as np
from scipy.spatial import ConvexHull

from funcsurv._typing import Array


def sphere(n_vertices: int) -> tuple[Array, Array]:
    """The vertices, evenly spread along a spiral, and the outward-facing triangles of a sphere of radius 1."""
    steps = np.arange(n_vertices) + 0.5
    heights = 1 - 2 * steps / n_vertices
    angles = np.pi * (1 + np.sqrt(5)) * steps
    radii = np.sqrt(1 - heights**2)
    vertices = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    triangles = ConvexHull(vertices).simplices
    faces_inward = np.linalg.det(vertices[triangles]) < 0
    triangles[faces_inward] = triangles[faces_inward, ::-1]
    return vertices, triangles


def generated_surface(n_vertices: int) -> tuple[Array, Array]:
    """The vertices and triangles of a bent ellipsoid of about the size of a hippocampus, in millimetres."""
    vertices, triangles = sphere(n_vertices)
    x, y, z = vertices.T
    return np.column_stack([8 * x + 9 * y**2, 21 * y, 6 * z]), triangles
