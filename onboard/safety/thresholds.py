"""Every number on which getting home rests, with its reason."""

# ---- Whether the aircraft is flying, and whose it is

AIRBORNE_M, AIRBORNE_MPS = 8.0, 3.0  # more than a barometer drifts on the ground, and than a pitot reads in a breeze
OPENING_S = 15.0  # of the path: the climb-out passes this much of it before the first slot in the mission
ASKING_S = 5.0  # for the steering; a lost command is worth repeating, and a refusal is not
FAILSAFE_LINGERS_S = 3.0  # the flag and the mode come in different messages, so one may clear before the other
FLOWN_ON_S = 5.5  # a mission that reaches its return sooner than this before its path ends was moved there
COMMAND_LIFE_S = 60.0  # by then the operator has been told that no answer came, and may want something else

# ---- Sensors
LASTING_S, LASTING_SLOTS = 5.5, 2.5  # of a fault: longer than a glitch, and than two slots of any length
FORGIVEN = 1 / 3  # of a second of fault, for each good one; so one that comes and goes adds up too
JUMPS_IGNORED = 10  # with no change of the mission's item; a poor link loses a few
LEAST_AIRSPEED = 0.5  # of the minimum: no wing flies on less, so the sensor is wrong
TRAILING_MPS = 2.0  # between the airspeed and the one that the autopilot's wind implies; gusts and turns give less
SET_ASIDE_WITHIN_S = 15.0  # of that, ArduPlane says that it has stopped using the pitot, if that was the cause
WORST_COMPASS_RAD = 0.5  # between the heading that is reported and the way through the air
SPIKE_MPS = 5.0  # from the median of that difference: no front is so sudden
AT_CRUISE_THROTTLE = 0.8, 1.12  # a sound pitot then reads so much of the cruise speed, or of a faster setpoint
WORST_CALIBRATION = 0.3  # a pitot that is further off than this is broken, not merely in need of calibrating

# ---- What is left in the battery

GAUGE_STEP = 0.01  # the autopilot reports whole percents, rounded down or up
LEARNT_FROM = 0.04  # of a full charge; less than this says little of the pack's size, in whole percents
SUDDEN_DROP = 0.025  # more than this in one slot is a new reading of the charge, not energy that flight used
GAUGE_MEMORY = 0.25  # of a full charge: the way home drains as the last stretch did, not as the whole flight
MEDIAN_SLOTS = 5  # gauge and voltage are each the median of these, which passes over a glitch of two
READING_S = 5.0  # the voltage is averaged over this long
LEVEL_MPS = 1.0  # in a faster climb or sink, the power model does not know the load
LEVEL_M = 10.0  # nor the energy, over a step of the gauge that changed the height by more than this
CLIMB_LOAD = 1.2  # of the model's power: a current sensor that shows less in a climb is not believed
USABLE_QUANTILE = 0.25  # the reserve is touched at most one time in four
RARE_QUANTILE, RARE_SHORTFALL = 0.05, 0.07  # and one time in twenty by more than this part of a full charge
SIZE_KNOWN = 1.6  # with no label or gauge: the upper quartile of the capacity over the lower
TOLD_BELOW = 0.85  # of the label, or of a full charge: a smaller shortfall is within the estimate's error
TOLD_WITHIN = 1.13  # the upper quartile of the capacity over the lower, before a figure is given for it
TIRED_PRIOR, FADING_PRIOR, PART_USED_PRIOR = 0.18, 0.03, 0.06  # the first two are under the quantile: a label counts
FLATTERING_PRIOR = 0.03  # that a pack reads as full at rest and is not, as with a weak cell
DEAF_PRIOR = 0.01  # that the voltage does not follow the charge at all
METER_STD = 0.015  # from here to the step, parts of the voltage; an analogue monitor is seldom calibrated
SAG, SAG_STD = 0.03, 0.025  # at the endurance speed's power
CURVE_STD = 0.006  # between a real cell and its chemistry's typical curve
SETTLING_STD = 0.01  # part of the sag builds up only after take-off
READING_STD = 0.005  # mostly from load that was not measured
VOLTAGE_STEP = 0.02  # a reading this far from its prediction is a glitch, or a step if it lasts
STEP_READINGS = 3  # longer than a burst of throttle
SETTLING_S = 60.0  # of cruise
CURVE_SPAN = 0.3  # of a full charge, over which a cell's departure from the curve is correlated
ION_FAILSAFE_VOLTS = 3.25  # for each cell; a failsafe below this is too late for lithium polymer
POLYMER_FAILSAFE_VOLTS = 3.35  # and one above this wastes a quarter of a lithium-ion pack
BLIND_PLANS, BLIND_EXTRA_S = 2.0, 600.0  # with no measure of the charge: twice the plan, and ten minutes

# ---- What the way home takes. Its margins are the budget's, in mission_core/mission/budget.py

PROGRESS_MEMORY_S = 20.0  # of the ground speed against what was expected; longer than a gust or a change of speed
PROGRESS_NOISE_MPS = 0.5  # what gusts and lag leave of that
WAY_KEPT_S = 5.0  # between pricings of the way home while the charge is ample
AMPLE = 0.1  # of a full charge to spare
FAILSAFE_AT = 0.5  # of the reserve: the least that the battery failsafe is taken to leave

# ---- Launched with no mission of ours, and so with no power model

UNPLANNED_RESERVE = 0.2  # a scenario's own default
UNPLANNED_MARGIN = 1.3  # the way home may drain faster than the way out did
UNPLANNED_DRAIN_S = 30.0  # over less than this, one step of the gauge would pass for a steep drain
UNPLANNED_HEADWAY_MPS = 2.0  # the least counted on, so that a gale makes the way costly and not endless
UNPLANNED_NEAR_HOME_M = 300.0  # where it may be landing, and a return gains nothing
UNPLANNED_LOW_VOLTS = 3.5 / 4.2  # of the full voltage; under load, about a fifth is then left
UNPLANNED_LOW_S = 10.0  # longer than a climb's or a gust's sag

# ---- When nothing can be collected

RADIO_DOWN_S = 120.0  # a USB port that resets is back well within this
DISK_FULL_S = 20.0  # several of the store's retries

# ---- Arriving

HAND_OVER_M = 200.0  # plus a turn's radius: the autopilot's own speed costs little from here, and it has room to turn
LINED_UP = 0.9  # the cosine of 25 degrees: the autopilot is not handed a turn to make
LANDING_HAND_OVER_S = 12.0  # before the landing's first point: a plane takes this long to slow to its cruise
AT_HOME_M = 290.0  # takes in the autopilot's circle, which may be 200 m in radius
SAME_PLACE_M = 120.0  # home has moved once the uploaded way home ends further than this from it
LAST_BYTES_S = 30.0  # circling home, for a buoy that is in range from there
WAY_HOME_PATIENCE_S = 10.0  # for a route to a home that has moved; then the autopilot's own return will do
STRAYING_S = 25.0  # off the course home, in a mission whose item is not known; it is longer than a turn about
LOOK_FOR_AN_EXIT_S = 60.0  # after an error, on a way inside the fence; then a straight return is the lesser risk

# ---- The fence

FENCE_MARGIN_DEFENDED = 0.5  # the other half is for steering errors
OFF_COURSE_RAD = 0.5  # past this the aircraft is not flying the path that was checked
USABLE_TURN = 0.9  # of the sharpest
ROLL_IN_S = 1.0
PARKED_RADIUS_M = 100.0  # room for the autopilot's circle around its target
BANK_OUTLIVES_DAEMON_S = 3.5  # past the slot's end: a command lasts 3 s, and rolling out takes a moment
