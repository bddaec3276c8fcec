//! Deliberate bugs, which show that the chaos runs can fail. Without the feature `sabotage`, none is compiled in.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sabotage {
    SkipLeaseWait,
    SkipOldLeases,
    AckBeforeFsync,
    ApplyTwice,
    TrustOldReplies,
    SkipHolderWait,
    SkipOldHolders,
}

impl Sabotage {
    #[cfg(not(feature = "sabotage"))]
    #[inline(always)]
    pub const fn is_on(self) -> bool {
        false
    }

    #[cfg(feature = "sabotage")]
    pub fn is_on(self) -> bool {
        static CHOSEN: std::sync::LazyLock<String> =
            std::sync::LazyLock::new(|| std::env::var("SABOTAGE").unwrap_or_default());
        *CHOSEN
            == match self {
                Self::SkipLeaseWait => "skip-lease-wait",
                Self::SkipOldLeases => "skip-old-leases",
                Self::AckBeforeFsync => "ack-before-fsync",
                Self::ApplyTwice => "apply-twice",
                Self::TrustOldReplies => "trust-old-replies",
                Self::SkipHolderWait => "skip-holder-wait",
                Self::SkipOldHolders => "skip-old-holders",
            }
    }
}
