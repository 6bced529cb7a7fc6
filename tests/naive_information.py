"""Information estimators the plain way: oracles here, and peers in the benchmarks."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import digamma


def ksg_with_trees(x, y, z):
    joint = np.vstack([x, y, z]).T
    radius = np.nextafter(cKDTree(joint).query(joint, 5, p=np.inf)[0][:, -1], 0)

    def within(*parts):
        points = np.vstack(parts).T
        if not points.shape[1]:
            return len(points)
        return cKDTree(points).query_ball_point(points, radius, p=np.inf, return_length=True)

    return digamma(4) + np.mean(digamma(within(z)) - digamma(within(x, z)) - digamma(within(y, z)))


class LeastSquares:
    """A fit for every candidate. All shuffles share that fit, as right-hand sides."""

    first_batch = None

    def __init__(self, rows, shuffles):
        self.rows, self.shuffles = rows, shuffles

    def residual(self, values, given):
        design = np.column_stack([np.ones(self.rows.shape[1]), *self.rows[given]])
        return values - design @ np.linalg.lstsq(design, values)[0]

    def information(self, source, given):
        before, after = (
            self.residual(self.rows[-1], rows).var() for rows in (given, given + source)
        )
        return 0.5 * np.log(before / after)

    def null(self, source, given, shuffled):
        own = self.residual(self.rows[source].T, given)
        return 0.5 * np.log((shuffled**2).sum(axis=0) / np.linalg.lstsq(own, shuffled)[1])

    def shuffled(self, given):
        return self.residual(self.rows[-1], given)[self.shuffles].T

    def candidates(self, rows, given):
        return np.array([self.information([row], given) for row in rows])

    def candidates_null(self, rows, given, part):
        shuffled = self.shuffled(given)[:, part]
        return np.column_stack([self.null([row], given, shuffled) for row in rows])

    def each_given_the_rest(self, rows, given):
        rests, shuffled = (
            [given + [r for r in rows if r != row] for row in rows],
            self.shuffled(given + rows),
        )
        values = [self.information([row], rest) for row, rest in zip(rows, rests, strict=True)]
        nulls = [self.null([row], rest, shuffled) for row, rest in zip(rows, rests, strict=True)]
        return np.array(values), np.column_stack(nulls)

    def joint_null(self, rows, given):
        return self.null(rows, given, self.shuffled(given))
