"""The correlator of I,Q. `minute` takes a minute's captures through these modules, in order:

recording    joins each station's records, and whitens them
linking      finds each station's offset, stretch and jitter against one hub, with `search` and `link`
sources      finds every source among all lags of the aligned stations, and no ghost, with `pairs`
measure      measures each source's lag in each record, on each baseline

`signals` has the arithmetic on records, `lines` the search along drifts, and `ring` the geometry.

The correlation of `a` and `b` at a lag is the sum of conj(a[t]) * b[t + lag]. It is always scaled so that noise
has a mean power of 1. So the powers of n records of noise sum to a gamma variable of shape n.

    offset    how much higher in frequency the signal lies in one record than in another, in cycles a sample
    jitter    how far a record's lag lies off the minute's straight line
    track     a source's lag in each record
    score     the sum of the records' powers along a track

After changing a constant, run the benchmarks `weak_signal`, `iq_correlator` and `correlator_speed`.
"""
