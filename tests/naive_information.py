"""Information estimators and the search for links the plain way: oracles, and benchmarks' peers."""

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

    def strongest_null(self, rows, given, part):
        return self.candidates_null(rows, given, part).max(axis=1)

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


def share_reaching(observed, null):
    return (1 + sum(value >= observed for value in null)) / (1 + len(null))


def greedy_choice(fits, candidates, given, alpha):
    """{row: p}, taking the best candidate for as long as it beats each shuffle's best."""
    chosen = {}
    while left := [row for row in candidates if row not in chosen]:
        known = given + list(chosen)
        value, best = max(zip(fits.candidates(left, known), left, strict=True))
        p = share_reaching(value, fits.candidates_null(left, known, slice(None)).max(axis=1))
        if p > alpha:
            break
        chosen[best] = p
    return chosen


def pruned(fits, rows, given, alpha):
    """{row: (information, p)} of the rows that still count, given all the others."""
    if not rows:
        return {}
    values, null = fits.each_given_the_rest(rows, given)
    p = [share_reaching(value, own) for value, own in zip(values, null.T, strict=True)]
    is_weakest_chance = share_reaching(min(values), null.min(axis=1)) > alpha
    if not is_weakest_chance and max(p) <= alpha:
        return dict(zip(rows, zip(values, p, strict=True), strict=True))
    worst = rows[np.argmin(values) if is_weakest_chance else np.argmax(p)]
    return pruned(fits, [row for row in rows if row != worst], given, alpha)


def naive_links(data, target, *, max_lag, n_permutations, alpha, seed):
    """The links into one channel of unbroken data, as rows of `transfer_entropy_network`."""
    n = data.shape[1] - max_lag
    sources, lags = np.divmod(np.arange(len(data) * max_lag), max_lag)
    lags += 1
    lagged = [data[source, max_lag - lag :][:n] for source, lag in zip(sources, lags, strict=True)]
    rng = np.random.default_rng(seed)
    shuffles = np.array([rng.permutation(n) for _ in range(n_permutations)])
    fits = LeastSquares(np.array([*lagged, data[target, max_lag:]]), shuffles)
    past = list(greedy_choice(fits, np.flatnonzero(sources == target), [], alpha))
    entered = greedy_choice(fits, np.flatnonzero(sources != target), past, alpha)
    kept = pruned(fits, list(entered), past, alpha)
    for source in np.unique(sources[list(kept)]):
        own = [row for row in sorted(kept) if sources[row] == source]
        yield {
            "source": source,
            "target": target,
            "lag": lags[max(own, key=kept.get)],
            "te": fits.information(own, past + [row for row in kept if row not in own]),
            "p": min(max(entered[row], kept[row][1]) for row in own),
            "omnibus_p": share_reaching(
                fits.information(list(kept), past), fits.joint_null(list(kept), past)
            ),
            "lags": " ".join(map(str, lags[own])),
        }
