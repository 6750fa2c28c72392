"""Every limit that decides something on the way to a verdict, by subject, with its reason.

Code reads them as ``limits.NAME`` when it runs, so that ``benchmarks/rules.py`` can move them. The
windows, steps and tolerances of an estimator decide nothing, and stand beside it.
"""

# Levels of the tests that the user's alpha does not set.
USUAL_LEVEL = 0.05  # for a choice or a warning, where a miss costs as much as a false alarm
DESIGN_LEVEL = 0.01  # for a property of the data that changes how they are analysed
RARE_LEVEL = 0.001  # for an accusation: so rare that it costs a sound session next to no power
TRACE_OF_LINK = 0.25  # the largest alpha: a cell of `explore` with no such link gets a brief look
STANDARD_ERRORS = 2.0  # by which a response must differ from 0 before a lag is said to carry it
SIGN_OF_COUPLING = 2.7  # the same, to look for a coherent pair; a false alarm only costs time

CLEAR_RESPONSE = 3.0  # the same, before a large mediated share puts a source ahead of better scores
BEYOND_THE_TABLE = 1.0  # by which a further start, which was fitted to the cause, must outscore it

# A part that stands for the whole.
MAJORITY = 0.5  # of a study's participants, or of a beamformer's response

# Enough data, in degrees of freedom.
LEAST_DOF = 10  # with fewer, slopes are so wild that they only add noise
LEAST_DOF_IN_A_GROUP = 3  # of one session, whose slope then has a finite variance
LEAST_DOF_ALONE = 20  # for a session's own verdict, whose separation and sandwich need more

# When two signals are one source: correlations of waveforms, unless said otherwise.
RELATED_WAVEFORM = 0.5  # from here on they are no longer two sources; its square limits leakage
SAME_WAVEFORM = 0.7  # a source is then half of a signal's power
PURE_WAVEFORM = 0.9  # a filter then passes that source, and little else
SAME_PATTERN = 0.9  # cosine; such topographies look alike to the eye
SAME_VALUES = 0.95  # correlation with a ready-made cause, which only its own source reaches

# The correlation of two sources' log-bandpowers from which their spectra must tell them apart.
# Below it, doing so would mostly mix sources that pass each other signals.
SAME_POWER = 0.9

# When two sets of epochs hold the same trials.
SAME_RECORDING = 0.6  # a correlation beyond the design that survives cropping and a new reference
EQUAL_BY_CHANCE = 0.05  # of the trials: so many may have the same power in two recordings
SAME_SESSION = 0.9999  # correlation between two causes that only a copy reaches
SHARED_TRIALS = 0.8  # of the shorter session's, from which it is a part of the other

# Places, in metres.
REACH = 0.032  # a coordinate from a paper is a centimetre off, and a dipole in a template two more
BLIND_REACH = 0.02  # with no stimulus to choose by, a source must lie nearer
TWO_PLACES = 0.04  # a rhythm that travels over one patch looks like two dipoles that are nearer
MARGIN = 0.01  # how far outside an area the dipole of a source in it may fall

# The part of a pattern that one dipole explains. Under the first, it has no place to speak of. The
# second is the customary 15% of residual variance, beyond which a place comes with a warning.
DIPOLAR, CLEARLY_DIPOLAR = 0.7, 0.85

# A remnant of the cause's own patch of cortex, whose dipoles nearly cancel.
PATCH = 0.4  # of min_distance: the extent of such a patch
FAINT_REMNANT = 0.1  # of the cause's power
IN_SPAN = 0.75  # of its whitened pattern's sum of squares, that the patch's lead fields explain
# The mediated share.
SHARE_BOUNDS = (0.5, 2.0)  # it must be shown to lie within a factor of two of a chain's
# Shown to lie outside these, it is a direct path. The upper one is the looser, because what the
# shared factors miss of the shared fluctuation adds to the share.
NEGLIGIBLE_PATH = (0.8, 1.5)
# A correction for noise may double it at most, or a trace of confounding would pass for a chain.
# Bursts, which only the user can declare to be noise, may do that twice over.
LEAST_RELIABILITY = 0.5
RELIABILITY_FLOOR = 0.1  # of an estimate, which keeps a correction finite
# A source that passed the second link by luck has too high a share. The lower bound alone stands
# between a relay and a false claim, so where the tested trials chose the source, it gets alpha / 2.
CAUTION = 2
SMALL_LINK = 0.3  # a correlation shown to be weaker counts against the chain
# Of the second link's level, for the slope between trials. The pooled slope gets the rest: where a
# link acts within trials at all, that shows plainly.
LEVEL_BETWEEN_TRIALS = 0.8
TRIALS_PER_FACTOR = 12  # of the shared fluctuation: each costs a degree of freedom, and adds noise
SOURCES_PER_FACTOR = 3  # so that a factor is never just one source

# Bursts.
# Over a stationary signal's. The background that a filter passes gives a little by itself.
LEAST_BURSTINESS = 1.25
LEAST_BURSTS = 0.25  # of them, that the effect must follow; shared fluctuations give it a little
LEAST_WITHIN = 0.4  # of the slope that the two responses imply, for a slope within trials to count
TRANSIENT = 20.0  # times the median power around it; noise reaches that once in a million samples
LEAST_TRANSIENTS = 3  # trials; fewer cannot carry a slope past its robust standard error

# The direction.
LEAST_LEAD = 0.02  # s, of an envelope: rhythms that burst together have small leads of their own
REVERSED_LEVEL = 0.1  # at which the order is doubted; it costs power only if the effect is a copy
# The response around the cause, as a part of the effect's, from which the order proves nothing.
# Without a broad task, it is under a tenth in nine sessions of ten.
MOVED_AROUND = 0.25

# A task that moves much of the brain.
MOVED_ALIKE = 0.5  # a source whose response reaches this part of the effect's does not differ
SURROUNDINGS = 0.03  # m: the width of the kernel that weighs the sources around the cause
COUPLED_WITHIN = 0.065  # m: at rest, rhythms this near each other are often coupled,
COUPLED_UP_TO = 0.6  # but seldom as closely as this

# A shared waveform. Near a whole or a half cycle, even a strong copy has little lagged coherence.
FAINT_LAG = 0.015  # the least lagged coherence that counts
CLEAR_LAG = 0.05  # from here on, it counts even if it does not grow with the stimulus
STRONG_LAG = 0.1  # and even in a source that does not respond; some rhythm often reaches half this
BETTER_SPLIT = 0.7  # by which a second split of a pair must lower the log of its dipoles' misfit
LEAST_FREQUENCIES = 5.0  # independent ones, for a delay; the window spreads one tone over four
LEAST_GROWTH = 0.4  # of a copy's; gains that lift both sources over the background give some too
MOST_TRANSMITTED = 1.35  # a gain on the cause alone gives 2, and a copy 1
# Of the cause. A chain passes on 0.8 or more, and a third source that gives each of the two 60% of
# its power makes that 0.55.
LEAST_PASSED_ON = 0.72

# Channels out of step.
NOTABLE_LAG = 0.15  # imaginary coherency; a copy with less is 2% of a source's power
# Of that coherency, for a small copy and for one that is a quarter of a source's power. The
# channels' delays explain about half or more of their own small copies', and 0.8 of a large one's.
EXPLAINED_LAG = (0.38, 0.7)

# Eyes and muscles. By pattern, the brain must leave this many times as much unexplained as they do.
# A shallow rhythm is nearly as focal as a muscle. The eyes lie just under the frontal lobes, so no
# wide margin is to be had.
MUSCLE_MARGIN, EYE_MARGIN = 2.0, 1.2
TIE = 0.005  # of a pattern: a difference that a wrong head gives too
NO_DIPOLE = 0.1  # left unexplained by the brain; a wrong head leaves a fifth of that
# The part of a pattern's sum of squares that all EEG channels have in common. A source in the brain
# hardly reaches the first, and reaches the second only if it is a deep dipole.
COMMON_TO_ALL = (0.98, 0.85)
# By spectrum, as the density at 30-45 Hz over that at 7-15 Hz. It is flat from this many times the
# recording's typical ratio, within these bounds: no rhythm reaches the lower, nor noise the upper.
FLATTER, FLAT_BOUNDS = 1.3, (0.6, 1.05)
# No muscle falls this far. Under a low-pass filter it does, but stays far above the typical ratio.
FALLING, ABOVE_TYPICAL = 0.1, 3.0

# The order of the stimulus.
# Shuffled pairs are the tightest design that is still random. Their lag-1 autocorrelation is -0.5,
# and exceeds that by this many times 1 / sqrt(n_trials) in one session of 2,000.
OF_PAIRS, OF_PAIRS_REACH = 0.5, 2.33
UNEVEN = 0.2  # of the gaps between trials: so many that differ are a selection, and no rejection

# Sizes.
UNEVEN_SLOPES = 1.0  # the difference between two conditions' slopes, over their mean, that is told
OTHER_UNITS = 20  # times the typical session's spread; people differ by less, and units by 60
SORTED = 0.2  # of the steps against a trend that chance gives; rows sorted within runs have a few
SKEWED = 1.0  # from here on, a line through a log-normal cause misses a twentieth of the link
DEPENDS = 0.15  # a covariate's correlation with the stimulus; the last stimulus gives less
NOISIER = 0.1  # by which two levels' noise, in log amplitude, or their reliabilities must differ
CODE_APART = 0.75  # interquartile ranges from all other outcomes, for 0, -1 or 999 to be a code
CODE_SHARE = 0.05  # of the variance, which its trials must hold
WORTH_COLLECTING = 10  # times the present data: the most that is advised

# Studies.
SPACING = 0.008  # m between the places that are compared; a finer grid gains nothing
SAME_PLACE = 0.025  # m: what scalp sensors can tell apart
LEAKAGE_REACH = 0.04  # m around the cause, which a map of the link leaves out
MAX_RADIUS = 0.04  # m: a place that is less certain than this is not found
# A blend of a confounded source and one that the stimulus drives looks like a chain with a slope of
# up to 0.2. Enough participants would make that significant.
LEAST_GROUP_LINK = 0.25
