"""Every constant that was chosen by measuring. Where one says so, 0 turns its heuristic off."""

from dataclasses import dataclass

from controller.routing.split_obstacles import MOST_STRANDS


@dataclass(frozen=True)
class Parameters:
    """Effort is counted in work, of which a unit is about one look at one pool, so that runs repeat."""

    # What a decision is worth.
    horizon: int = 10
    """The slots over which a decision must pay off, where a request does not say when it ends."""
    migration_margin: float = 2.0
    """A migration must save its price so many times, because demand may call the instance back."""
    reluctance: float = 0.025
    """Under lasting overload, the part of an admission that a handover must gain."""

    # The router.
    shortlist: int = 12
    """The racks that a function tries first; four times as many if the chain has only one."""
    labels: int = 4
    """The beginnings that the quick search keeps for a function at a rack, and the routes that it tries."""
    thorough_labels: int = 64
    """The same for the search that comes before a rejection."""
    tries: int = 3
    """How often a move of several requests is tried in another way before it is given up."""
    strands: int = MOST_STRANDS
    """The most parts that a splittable request is laid in. None is smaller than the rate over this."""
    wide_route: int = 40
    """A route with more segments is found again only when its rate changes."""

    # Admission one by one.
    overtime: float = 1.25
    """Arrivals are still tried until so many times the time limit has passed."""
    grace_work: int = 1000
    """They then get this much more work, which is enough for some twenty plain chains."""
    screen_after: int = 16
    """Hopeless arrivals are ruled out in one sweep after so many tries, and then ever more rarely. 0 is off."""
    shared_starts: int = 30
    """So many starts a slot may be tried in vain for arrivals that are each too dear alone. 0 is off."""
    joining_patience: int = 8
    """Others are tried on such a start until so many in a row have gained nothing. 0 is off."""
    explained: int = 24
    """Finding the exact obstacle takes a search, so further rejections of a slot get a general reason."""

    # The forecast.
    history_slots: int = 50
    """How far back arrivals are remembered. 0 is off."""
    history_size: int = 1000
    """The most arrivals remembered, of which a fifth may come from one slot."""
    least_history: int = 30
    """Fewer arrivals than this show no lasting demand."""
    least_fall: float = 0.25
    """Older arrivals are forgotten when some kind of demand has since fallen by this part of its mean."""
    fall_deviations: float = 4.0
    """And by so many standard deviations."""
    longest_pause: int = 12
    """The most slots between two forecasts."""
    forecast_walks: int = 2
    """The walks of the layout search in one forecast, which goes on from the layout of the last."""
    swing: float = 1.1
    """The forecast stream is so much larger than the mean, since real traffic does not fill instances exactly."""
    upheaval: float = 0.002
    """The part of that stream that moving one instance must win, because room lies unused on the way."""
    setup_share: float = 0.5
    """Under lasting overload an instance outlives its first requests, which bear this part of its set-up."""
    movable: int = 400
    """How many running requests join a slot's relaxation while a forecast layout holds. 0 is off."""
    running_worth: float = 4.0
    """Each of those outweighs so many arrivals, so that the relaxation keeps it."""

    # The relaxation.
    few_arrivals: int = 6
    """So few need no relaxation if all fit as they come. 0 is off."""
    blocks: int = 200
    """Requests are grouped in at most so many rows."""
    columns_a_block: int = 4
    """The columns that are kept while a layout is searched."""
    rounds: int = 25
    """Of column generation, for a slot's first solution."""
    simplex_work: int = 1_600_000_000
    """For one relaxation, in the units of `GrowingLp.work`. Only programs with hundreds of pools come near it."""
    trusted_gap: float = 0.1
    """Prices that were cut short are used only if new columns promise less than this part of the value."""
    watched_links: int = 200
    """The most links that get a price. 0 is off."""
    crowded_link: float = 0.7
    """Links get prices once the cheapest routes would fill one so far."""
    congestion_toll: float = 0.01
    """Without prices, the part of a typical request's worth that it pays for an empty scarce link. 0 is off."""
    congestion_base: float = 16.0
    """A full link costs so many times that."""
    toll_period: int = 16
    """So many requests pass between two updates of those tolls."""

    # The layout.
    dive_steps: int = 25
    """About so many times the relaxation is solved while its counts are rounded."""
    walks: int = 8
    """The most annealing runs for a slot's own layout. 0 is off."""
    walk_steps: int = 2000
    """The most exchanges in one."""
    temperatures: tuple[float, float] = (1.0, 0.05)
    """In requests: at the start of a walk, and for the relaxation's verdict on its end."""
    resizing: float = 0.25
    """The part of the exchanges that change how many instances a function has."""
    estimated_requests: int = 1000
    """The most requests that the estimate looks at."""
    estimate_prices: int = 200
    """The most sets of prices that it finds."""
    least_stake: float = 0.05
    """In the estimate, a request that prices rule out still counts for this much, because it widens the choice."""
    useful_share: float = 0.5
    """In the estimate, a pool serves at most this part of the traffic that can reach it, since others compete."""

    # Local search.
    breakout_steps: int = 2000
    """The most steps spent on working off overloads, and at most 12 for each request. 0 is off."""
    breakout_rerouting: float = 0.3
    """The part of its stuck steps that look for whole routes, which take far longer to find than swaps."""
    breakout_leaving: int = 4
    """How many admitted requests such a step tries to replace."""
    breakout_entering: int = 8
    """By how many waiting ones."""
    least_weight: float = 0.03
    """An instance's overload weighs at least this part of the mean."""
    ejection_work: int = 14_000
    """The most work for ejection chains, and at most 100 for each arrival. 0 is off."""
    ejection_patience: int = 100
    """The work for each waiting stage that may pass without one more admission; four times that after a success."""
    ejections: int = 8
    """The most requests, links' users or whole instances that one newcomer displaces."""
    growing: float = 0.05
    """How often a full pool gets another instance in place of a neighbour's, instead of losing some of its users."""
    hopeless: float = 0.1
    """An arrival whose route is priced this far above its worth gets no ejection chain."""
    reroute_work: int = 1500
    """The work for finding requests cheaper or quicker routes, plus 8 for each arrival. 0 is off."""
    reroute_patience: int = 40
    """Rerouting ends after so many requests in a row have gained nothing."""
    relocation_work: int = 6000
    """The work for emptying and moving instances that may pass without saving one; ten times that in all. 0 is off."""
    targets: int = 2
    """The racks that an instance is tried at."""

    # The exact program.
    exact_requests: int = 12
    """A slot with no more running and arriving requests is solved exactly. 0 is off."""
    exact_variables: int = 1500
    """Unless its program would be larger than this."""
    exact_coefficients: int = 3000
    """Or than this, with several requests. Such a program takes seconds, and seldom ends with a proof."""
    exact_nodes: int = 300
    """The most nodes of branch and bound."""
    exact_paths: int = 8
    """The most paths that it considers between two nodes."""
    exact_singles: int = 2
    """In a larger slot, so many split requests, and so many rejected ones, get a program of their own. 0 is off."""
    exact_racks: int = 5
    """A split request then chooses among its own racks and so many of the nearest."""
    rough_gap: float = 0.005
    """Being one of many, it stops this near to its optimum."""

    # Idle instances.
    remembered_slots: int = 240
    """How far back the need for a pool's instances is remembered."""
    headrooms: tuple[float, ...] = (1.0, 1.2, 1.35, 1.5, 1.7)
    """Rules tried besides ski rental: keep these multiples of the forecast need. Empty is off."""
    longest_wait: float = 6.0
    """Those stop an instance after so many times the idle time that costs as much as a start."""
    smoothing: float = 0.4
    """The weight of the last slot in the recent need, and of the long-run mean in the forecast."""
