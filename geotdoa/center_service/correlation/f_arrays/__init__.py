"""The correlator of F-arrays. `minute` takes a minute's captures through these modules, in order:

recording, interference    join each station's records, and cut out spectral lines
linking                    finds which stations hear the same signal, with `acquire`
track                      measures each second's lag on one baseline, with `peaks` and `weighting`
crowding, sources          look for signs of a second satellite, and then find and measure each one
diagnose                   names what is wrong with a station

`choice` picks one satellite from the results of many minutes.

The probes of a recording are its first, middle and last records. They stand for the rest where that saves time.
"""
