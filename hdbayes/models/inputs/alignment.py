from typing import NamedTuple
class Mixes(NamedTuple):
    a: int
class Separation(NamedTuple):
    v: object
    y: object
    b: object
    @classmethod
    def learn(cls, values, seen, batches): return cls(values, seen.codes, batches)
