//! The bounds of one search, and the mistake, if any, that the model's nodes make in it.

/// How far every leader's clock moves in a tick. Durations are whole ticks, so the search visits the very moment at
/// which a leader stops counting a lease.
pub const TICK_MS: u64 = 100;
pub const SHORT_MS: u64 = TICK_MS;
pub const LONG_MS: u64 = 2 * TICK_MS;

/// Each count is the most that one history may have.
#[derive(Debug, Clone, Copy)]
pub struct Scope {
    pub name: &'static str,
    pub holders: usize,
    /// The duration at the start.
    pub duration_ms: u64,
    /// The durations that are set later, in this order.
    pub changes_ms: &'static [u64],
    /// How far the holders' clocks may move in a tick, chosen afresh each time.
    pub holder_ticks_ms: &'static [u64],
    pub ticks: u8,
    pub requests: u8,
    pub writes: u8,
    pub elections: u8,
    /// One, or three.
    pub voters: usize,
    /// How often one of three may restart or be replaced.
    pub voter_changes: u8,
    pub restarts: u8,
    pub releases: u8,
    /// Whether a leader may treat the holders as former members.
    pub removals: bool,
    /// Of the first member, which then begins with a lease.
    pub service: Option<ServiceScope>,
    pub mistake: Option<Mistake>,
}

#[derive(Debug, Clone, Copy)]
pub struct ServiceScope {
    pub longest_ms: u64,
    pub generation_ms: u64,
    /// How far its clock may move in a tick.
    pub ticks_ms: &'static [u64],
    /// With none, it begins with a lease.
    pub renewals: u8,
    pub answers: u8,
    pub releases: u8,
    /// Of those whose readings other steps may come between.
    pub requests: u8,
    pub recalls: bool,
    pub hangs_up: bool,
}

/// Each is made by calling the real rules wrongly, so none of them needs a switch in the shipped code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mistake {
    NewLeaderDoesNotWait,
    NewLeaderWaitsTheShorterDuration,
    NewLeaderCountsOnlyItsOwnSilence,
    VoterTellsItsSilenceBeforeItVotes,
    RestartIsSilence,
    NewMembershipIsSilence,
    SettlesBeforeStable,
    NoRound,
    RecordsAfterTheRound,
    CountsLaterTerms,
    HolderCountsFromTheReply,
    HolderKeepsTheEighth,
    ReleaseEndsLaterLeases,
    HolderAcceptsAfterItsRelease,
    NodeDoesNotWait,
    RestartedNodeDoesNotWait,
    LeaseOutlastsTheNodes,
    LeaseOvertakesAForget,
    NodeIgnoresWritesDuringARead,
    CloseIsARelease,
    NodeGivesBackAtOnce,
    NewDurationOnlyForgets,
    ServiceCountsFromTheReply,
    ServiceKeepsTheEighth,
    ServiceAcceptsAfterItsRelease,
    ServiceReadsItsLeaseAfterTheAnswer,
}

impl Scope {
    pub fn makes(&self, mistake: Mistake) -> bool {
        self.mistake == Some(mistake)
    }
}
