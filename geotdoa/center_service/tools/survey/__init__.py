"""Which satellites a folder of capture files holds. `survey` takes it through these modules, in order:

minutes      chooses the few minutes that are worth correlating
sightings    correlates one, and gives each source its place on the sky
grouping     joins the sightings of each satellite
roll         says which satellite is which target, and what the outside orbits call it
tables       writes the config that tracks them all
plot         draws them
"""
