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
    cubic_window = 1.21,
    friendly_window = 1.09,
    /// The power of time by which the cubic curve nears its plateau, as the queue feels it.
    cubic_concavity = 0.848,
    /// The weight of timeouts in Padhye's formula. SACK mends losses that Reno's recovery would not.
    timeout_weight = 0.0285,
    /// Timeouts grow longer by so many times the squared chance of a cut.
    backoff = 63.5,
    /// The packets that tail drop loses for each cut of a window, and those that early drops do.
    losses_per_cut = 1.57,
    early_losses_per_cut = 1.21,
    /// Tail drop's grow with this power of the window, from that of 20 segments.
    losses_by_window = 0.412,
    /// Under tail drop, a connection's cuts for each packet grow with this power of its round trip.
    round_trip_bias = 0.223,
    /// Where windows are small they also fall with this power of the part of the connections that have its round trip. Half
    /// of that is gone at a window of so many segments.
    lockout_bias = 0.248,
    lockout_window = 243.0,
    /// The cuts of small windows that a link before has paced, over those of the others.
    paced_bias = 0.467,
    /// What other queues add to the cuts of small windows here, where they do all the rest of the cutting.
    foreign_bias = 0.787,
    /// The part of the connections that tail drop cuts together falls with this power of their number.
    desynchronization = 0.245,
    /// Connections with windows of so many segments are half as much in step as those with large ones.
    synchronous_window = 4.18,
    /// Open-loop traffic lowers the top of the swing by so many deviations of what it brings in a round trip.
    noise_margin = 0.506,
    /// The swing under early drops, over that of independent cuts, and how far its top lies above the level that they ask for.
    early_swing = 0.157,
    early_overshoot = 0.902,
    /// That is at most so many times the level. Early drops fall into step where the swing is so many times their highest one.
    most_early_overshoot = 0.771,
    early_lockstep = 0.0868,
    /// Early drops that react slowly let the queue swing by up to this part of their level besides.
    early_lag = 7.11,
    /// Acknowledgements that queue come back in bursts. This much of their wait adds to the swing, and their part of the round trip adds so much to the loss.
    compression_swing = 2.1,
    compression_loss = 3.89,
    /// A change in a class's share of its link adds this much of itself to the swing, and loses this part of the packets.
    share_swing = 1.22,
    share_loss = 0.00123,
    /// The loss of open-loop packets under tail drop, over that of the connections beside them.
    open_loop_loss = 1.78,
    /// It grows with this power of their window, from that of 20 segments.
    open_loop_by_window = 0.377,
    /// It falls with this power of what the connections' own bursts add to theirs.
    compression_sparing = 1.57,
    /// In a buffer of bytes, the loss of a packet as large as a segment over that in a buffer of packets; and the powers of
    /// its size by which it grows, behind connections and behind the bursts of transfers.
    byte_buffer_loss = 1.16,
    size_selection = 1.32,
    burst_size_selection = 1.11,

    // The windows of transfers.

    /// HyStart ends slow start at so many segments, plus so many pipes, plus so many times the backlog that it looks for.
    hystart_segments = 40.9,
    hystart_pipes = 2.16,
    hystart_backlogs = 2.25,
    /// On a short path a train of acknowledgements ends it sooner, as if it looked for so many round trips of backlog.
    train_backlog = 0.497,
    /// The pipe that it finds shrinks with this power of the link's spare part.
    hystart_sharing = 0.371,
    /// Loss ends slow start at so many times what pipe and buffer hold, or so many times the buffer if bursts fill that first.
    overshoot = 3.12,
    burst_overshoot = 6.87,
    /// Random loss ends it at this many segments, over the chance of that loss.
    lossless_run = 0.688,
    /// Later windows stay within this part of what pipe and buffer hold, and within so many times a long connection's.
    steady_fill = 1.28,
    young_window = 1.33,

    // The queues that transfers build.

    /// The exponential windows that load a link as the true ones do, over the mean of those.
    window_scale = 0.509,
    /// A segment finds so much of its own window in flight, and of its own burst in the queue.
    own_window = 0.838,
    own_burst = 1.15,
    /// The part of a round's burst that stays to delay others, and the part of the load by which bursts pile up.
    burst_scale = 1.68,
    burst_pile_up = 0.831,
    /// The part of a window that comes as one burst, over the part of the round trip that its acknowledgements wait.
    compression_burst = 0.695,
    /// A round comes at the rate of the line for so many times the bucket that the round before it passed.
    unpaced_buckets = 0.243,
    /// A queue holds none of the windows of transfers whose later links carry less than this part of its capacity.
    least_drain = 0.0403,
    /// The part of a token bucket that a burst finds there.
    tokens_found = 0.49,
    /// The part of a buffer that transfers keep filled, however much they would send.
    highest_fill = 0.566,
    /// Connections that transfers have cut leave the queue emptier by this much of the spread of their windows.
    retreat = 0.533,
    /// The swing of the backlog around that, as a part of the room that it has on either side.
    backlog_swing = 1.1,
    /// A burst overshoots early drops up to so many times their highest threshold, plus this part of the packets that they take to react.
    early_reach = 1.0,
    early_reaction = 0.0686,
    /// What such a burst then loses, over what it would at the end of a buffer.
    early_overflow = 1.52,

    // The losses of transfers.

    /// Half of the overflows come at a backlog of this part of the buffer, and their odds grow with this power of it.
    overflow_level = 0.752,
    overflow_power = 6.48,
    /// Where delay ends slow start, the others' windows count for this part of themselves. It half does so where it
    /// ends it at this part of what pipe and buffer hold.
    overflow_by_others = 0.633,
    wary_fill = 0.644,
    /// Slow start loses less by this power of its own part of the backlog.
    overflow_by_window = 0.427,
    /// The part of a standing queue that stays in their way, since connections back off from a full buffer.
    standing_in_the_way = 0.223,
    /// Where connections fill the buffer, transfers lose so many times what open-loop packets do, and more with this power of their bursts.
    burst_exposure = 1.3,
    exposure_by_burst = 0.359,
    /// The part of the segments that overflow loses in slow start, and later that times the squared window.
    slow_start_loss = 0.142,
    steady_loss = 30.4,
    /// The window, in segments, below which that loss grows no more.
    small_window = 15.1,
    /// Slow start loses more by so many segments over those that the buffer holds, and less by this much of the load.
    small_buffer = 13.9,
    loss_sharing = 0.992,
    /// The loss of open-loop packets and of connections, over that of transfers times their load.
    bystander_loss = 0.446,
    connection_loss = 0.427,
    /// The cuts of a connection's window for each packet that it loses so.
    cuts_per_loss = 2.21,
    /// The part of them that costs throughput goes by this factor on pipe and buffer over the buffer, to this power.
    felt_cuts = 0.133,
    cuts_by_shallowness = 1.1,
    /// One overflow loses a connection one packet, and this part of its window.
    loss_clustering = 0.0438,

    // The time of transfers.

    /// The part of the backlog beyond the buffer that a round pays for by smaller windows.
    excess_weight = 1.92,
    /// The timeouts for each loss of a last segment.
    tail_timeouts = 0.698,
    /// A segment that is sent again is lost again, which takes a timeout, by so much of its flow's loss and so much of any packet's.
    repeat_timeouts = 0.155,
    crowded_timeouts = 0.515,
    /// The round trips that recovery adds to a transfer that loses anything.
    recovery_rounds = 0.522,

    // What a busy class does to the others.

    /// The mean age of a spell of saturation, over a transfer's time on the link, and the power of the spare part by which it grows.
    spell_age = 0.829,
    spell_growth = 1.51,
    /// It shrinks by this much for each window that the pipe holds.
    spell_multiplexing = 0.0304,
    /// The same for a spell in which only bursts queue, over their backlog.
    burst_spell_age = 0.785,
    /// The power that gives ages their tail; at 1 they are exponential.
    spell_tail = 1.4,
    /// What is left of a spell, over its mean age.
    spell_remainder = 0.946,
    /// The backlog that random arrivals build in a spell, in standard deviations.
    spell_diffusion = 0.344,
    /// The power by which a backlog grows that has not cleared when the next spell comes.
    spell_carry_over = 2.21,
}
