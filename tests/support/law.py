"""The control law as docs/method.md prints it, written without any of the product's folding."""

import numpy as np


class PrintedLaw:
    def __init__(self, controller, follower, leader):
        self.law, self.follower, self.leader = controller, follower, leader
        self.c = self.expected = None

    def step(self, x, w, v, limit=np.inf, applied=None):
        """u and e. `applied` is the input that acted before a first step."""
        law, memory, follower = self.law, self.law.memory, self.follower
        z = np.concatenate([x, w, v, [1]])
        wanted = law.K @ (x - law.Pi @ v) + law.Gamma @ v + law.Kw @ w + law.u0
        if memory is not None:
            self._place(z, v, np.zeros(len(law.K)) if applied is None else applied)
            wanted = wanted + memory.K @ (self.c - memory.Pi @ v)
        u = np.clip(wanted, -limit, limit)
        e = follower.C @ x - self.leader.R @ v - follower.offset
        if follower.D is not None:
            e = e + follower.D @ u
        if memory is not None:
            self.c = memory.A @ self.c + memory.Be @ e + memory.Bu @ u + memory.Bw @ (u - wanted)
            if memory.Bz is not None:
                self.c += memory.Bz @ z
        self.expected = self.leader.S @ v
        return u, e

    def _place(self, z, v, applied):
        memory = self.law.memory
        if memory.start is None:
            self.c = np.zeros(len(memory.A)) if self.c is None else self.c
        elif self.c is None:
            self.c = memory.start @ np.concatenate([z, applied])
        else:
            self.c += memory.start[:, len(z) - 1 - len(v) : len(z) - 1] @ (v - self.expected)
