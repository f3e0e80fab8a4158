//! The constants of the model of TCP that no specification gives. `src/calibrate/tcp` fits them to the project's own
//! simulator, and writes their values here. All are positive.

macro_rules! constants {
    ($($(#[$doc:meta])* $name:ident = $value:literal,)*) => {
        #[derive(Clone, Copy, Debug)]
        pub(crate) struct Constants {
            $($(#[$doc])* pub $name: f64,)*
        }

        impl Constants {
            pub const FITTED: Self = Self { $($name: $value,)* };

            #[cfg(feature = "calibrate")]
            pub fn by_name(&mut self) -> Vec<(&'static str, &mut f64)> {
                vec![$((stringify!($name), &mut self.$name),)*]
            }
        }
    };
}

constants! {
    // Connections that always have data.

    /// CUBIC's mean window on its cubic curve, over that of RFC 9438, and on its Reno-friendly line over Reno's.
    cubic_window = 1.31,
    friendly_window = 1.12,
    /// The power of time by which the cubic curve nears its plateau, as the queue feels it.
    cubic_concavity = 0.81,
    /// The weight of timeouts in Padhye's formula. SACK mends losses that Reno's recovery would not.
    timeout_weight = 0.0806,
    /// The packets that tail drop loses for each cut of a window, and those that early drops do.
    losses_per_cut = 1.55,
    early_losses_per_cut = 1.2,
    /// Tail drop's grow with this power of the window, from that of 20 segments.
    losses_by_window = 0.353,
    /// Under tail drop, a connection's cuts for each packet grow with this power of its round trip.
    round_trip_bias = 0.314,
    /// Where windows are small they also fall with this power of the part of the connections that have its round trip. Half
    /// of that is gone at a window of so many segments.
    lockout_bias = 0.184,
    lockout_window = 43.5,
    /// The cuts of small windows that a link before has paced, over those of the others; and the power of that link's
    /// spare part by which this fades.
    paced_bias = 0.554,
    pacing_reach = 1.13,
    /// A connection's losses go with this power of such biases.
    loss_by_bias = 1.04,
    /// The part of their fall that connections bring to a queue when another one cuts them.
    foreign_cuts = 0.915,
    /// The part of the connections that tail drop cuts together falls with this power of their number.
    desynchronization = 0.278,
    /// Connections with windows of so many segments are half as much in step as those with large ones.
    synchronous_window = 2.23,
    /// Open-loop traffic lowers the top of the swing by so many deviations of what it brings in a round trip.
    noise_margin = 0.213,
    /// The swing under early drops, over that of independent cuts, and how far its top lies above the level that they ask for.
    early_swing = 0.286,
    early_overshoot = 0.828,
    /// That is at most so many times the level. Early drops fall into step where the swing is so many times their highest one.
    most_early_overshoot = 0.887,
    early_lockstep = 0.355,
    /// Early drops that react slowly let the queue swing by up to this part of their level besides.
    early_lag = 2.91,
    /// Acknowledgements that queue come back in bursts. This much of their wait adds to the swing, and their part of the round trip adds so much to the loss.
    compression_swing = 2.17,
    compression_loss = 3.42,
    /// A change in a class's share of its link adds this much of itself to the swing, and loses this part of the packets.
    share_swing = 1.26,
    share_loss = 0.00153,
    /// The loss of open-loop packets under tail drop, over that of the connections beside them.
    open_loop_loss = 1.62,
    /// It grows with this power of their window, from that of 20 segments.
    open_loop_by_window = 0.322,
    /// It falls with this power of what the connections' own bursts add to theirs.
    compression_sparing = 1.52,
    /// In a buffer of bytes, the loss of a packet as large as a segment over that in a buffer of packets; and the powers of
    /// its size by which it grows, behind connections and behind the bursts of transfers.
    byte_buffer_loss = 1.35,
    size_selection = 1.42,
    burst_size_selection = 1.12,

    // The windows of transfers.

    /// HyStart ends slow start at so many segments, plus so many pipes, plus so many times the backlog that it looks for.
    hystart_segments = 42.4,
    hystart_pipes = 2.38,
    hystart_backlogs = 1.1,
    /// A train of acknowledgements ends it at so many pipes, on a long path and on a short one.
    train_pipes = 2.65,
    short_train_pipes = 3.45,
    /// Half of the slow starts have such trains where the gap that breaks one holds a segment over this.
    train_density = 0.299,
    /// The pipe that it finds shrinks with this power of the link's spare part.
    hystart_sharing = 0.53,
    /// Loss ends slow start at so many times what pipe and buffer hold, or so many times the buffer if bursts fill that first.
    overshoot = 2.6,
    burst_overshoot = 6.97,
    /// Random loss ends it at this many segments, over the chance of that loss.
    lossless_run = 0.816,
    /// Later windows stay within this part of what pipe and buffer hold, and within so many times a long connection's.
    steady_fill = 1.29,
    young_window = 1.25,

    // The queues that transfers build.

    /// The exponential windows that load a link as the true ones do, over the mean of those.
    window_scale = 0.465,
    /// A segment finds so much of its own window in flight, and of its own burst in the queue.
    own_window = 0.903,
    own_burst = 1.09,
    /// The part of a round's burst that stays to delay others, and the part of the load by which bursts pile up.
    burst_scale = 1.89,
    burst_pile_up = 0.797,
    /// What is left of such bursts while the link is saturated.
    saturated_bursts = 0.0188,
    /// The part of a window that comes as one burst, over the part of the round trip that its acknowledgements wait.
    compression_burst = 0.823,
    /// A round comes at the rate of the line for so many times the bucket that the round before it passed.
    unpaced_buckets = 0.28,
    /// A queue holds none of the windows of transfers whose later links carry less than this part of its capacity.
    least_drain = 0.0408,
    /// The part of a token bucket that a burst finds there.
    tokens_found = 0.496,
    /// The part of a buffer that transfers keep filled, however much they would send.
    highest_fill = 0.564,
    /// Connections that transfers have cut leave the queue emptier by this much of the spread of their windows.
    retreat = 0.447,
    /// The swing of the backlog around that, as a part of the room that it has on either side.
    backlog_swing = 1.12,
    /// A burst overshoots early drops up to so many times their highest threshold, plus this part of the packets that they take to react.
    early_reach = 1.04,
    early_reaction = 0.0659,
    /// The average that early drops go by, over the mean backlog that transfers meet.
    early_average = 0.991,

    // The losses of transfers.

    /// Half of the overflows come at a backlog of this part of the buffer, and their odds grow with this power of it.
    overflow_level = 0.896,
    overflow_power = 5.51,
    /// Rare bursts add this much of that part squared to those odds.
    overflow_tail = 0.00774,
    /// The part of a standing queue that stays in their way, since connections back off from a full buffer.
    standing_in_the_way = 0.239,
    /// Where connections fill the buffer, transfers lose so many times what open-loop packets do, and more with this power of their bursts.
    burst_exposure = 1.31,
    exposure_by_burst = 0.395,
    /// The part of the segments that overflow loses in slow start, and later that times the squared window.
    slow_start_loss = 0.165,
    steady_loss = 25.5,
    /// The window, in segments, below which that loss grows no more.
    small_window = 18.2,
    /// Slow start loses more by so many segments over those that the buffer holds, and less by this much of the load.
    small_buffer = 12.5,
    loss_sharing = 1.05,
    /// The loss of open-loop packets and of connections, over that of transfers times their load.
    bystander_loss = 0.411,
    connection_loss = 0.398,
    /// The cuts of a connection's window for each packet that it loses so.
    cuts_per_loss = 1.57,
    /// They fall with this power of the part of the buffer that the connections leave free.
    cuts_by_headroom = 1.48,
    /// One overflow loses a connection one packet, and this part of its window.
    loss_clustering = 0.0259,

    // The time of transfers.

    /// The part of the backlog beyond the buffer that a round pays for by smaller windows.
    excess_weight = 2.29,
    /// The timeouts for each loss of a handshake, of a last segment, and of a segment that is sent again.
    handshake_timeouts = 2.04,
    tail_timeouts = 0.635,
    repeat_timeouts = 0.283,
    /// The round trips that recovery adds to a transfer that loses anything.
    recovery_rounds = 0.481,

    // What a busy class does to the others.

    /// The mean age of a spell of saturation, over a transfer's time on the link, and the power of the spare part by which it grows.
    spell_age = 0.843,
    spell_growth = 1.61,
    /// It shrinks by this much for each window that the pipe holds.
    spell_multiplexing = 0.0436,
    /// The same for a spell in which only bursts queue, over their backlog.
    burst_spell_age = 0.891,
    /// The power that gives ages their tail; at 1 they are exponential.
    spell_tail = 1.4,
    /// What is left of a spell, over its mean age.
    spell_remainder = 0.883,
    /// The backlog that random arrivals build in a spell, in standard deviations.
    spell_diffusion = 0.29,
    /// The power by which a backlog grows that has not cleared when the next spell comes.
    spell_carry_over = 2.23,
}
