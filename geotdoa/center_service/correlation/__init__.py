"""Capture files to raw range differences. docs/method.md explains the steps.

    jobs             finds a minute's files, and reads them
    f_arrays/        measures baselines between the stations' F-arrays
    iq/              does so between their I,Q, for every source in a band
    baselines        what a correlator hands to the solving, whatever its payload is
    solve            finds each second's arrival at each station, from the baselines
    raw_points       takes the minute's mean against a reference
    normal_points    applies the stations' calibrations, when stored points are read

These modules share some words:

    record       the samples that a station takes on one pulse
    recording    a station's records of one minute, as the rows of an array
    lag          how many samples later the signal lies in one record than in another; 1 is 6 m at 50 MS/s
    drift        the change of the lag from second to second, as the satellite moves
    stretch      the change of the lag from sample to sample, as two crystals differ
    lock         a lag and a drift that are right to a sample or two
    baseline     a pair of recordings, with their measured lags
    height       of a correlation's peak, in standard deviations of its noise; also called peak to noise

A constant that is called a judgement is a trade-off, and its comment says why it is reasonable. One that is
called empirical describes an effect that has no formula here. No recorded measurement fixes the value of
either. After changing one, run the benchmarks `weak_signal`, `false_alarms` and `correlator_accuracy`, which
measure their joint effect.
"""
