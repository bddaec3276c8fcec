//! The control file, which the injector and the shim both compile against. Each switch is one byte, so none is torn.

/// Names the control file.
pub const CONTROL_VARIABLE: &str = "CHAOS_CONTROL";
/// Seconds to add to the wall clock, which may be negative. It needs no control file.
pub const SHIFT_VARIABLE: &str = "CHAOS_SHIFT";
/// Of a file beside it, which gains a line `NAME LENGTH` whenever a log file is fsynced.
pub const SYNCED_EXTENSION: &str = "synced";
/// Starts the name of a file that a node has not finished writing.
pub const UNFINISHED_PREFIX: &str = ".unfinished-";

/// Signed: how much faster every clock runs, in thousandths.
pub const DRIFT_PERMILLE: usize = 0;
/// Signed: the wall clock is `2^|n|` seconds ahead or behind, unless this is zero.
pub const JUMP_LOG2_S: usize = 1;
/// How long a file's fsync takes.
pub const FSYNC_MS: usize = 2;
/// Zero, or one of the traps below.
pub const TRAP: usize = 3;
/// Set by the shim when the trap is sprung.
pub const SPRUNG: usize = 4;
/// How much longer every fsync takes, a folder's too, in tenths of a second.
pub const SLOW_FSYNC_TENTHS: usize = 5;
/// Zero, or which fsyncs do not return until it is zero again.
pub const HANG: usize = 6;
/// Set by the shim when an fsync has been slowed or has hung.
pub const DELAYED: usize = 7;
/// Each is set by the shim when that clock is read while it drifts or has jumped.
pub const BENT_WALL: usize = 8;
pub const BENT_MONOTONIC: usize = 9;
pub const BENT_BOOT_TIME: usize = 10;
/// The boot-time clock, which leases are counted by, runs at `1 / (1 + n)` of its rate. It must not change once the
/// process has started.
pub const LEASE_STRETCH: usize = 11;
pub const LENGTH: usize = 12;

pub const HANG_ALL: u8 = 1;
pub const HANG_SNAPSHOTS: u8 = 2;
pub const HANG_FOLDERS: u8 = 3;

pub const FAIL_WRITES: u8 = 1;
pub const FAIL_FSYNCS: u8 = 2;
pub const KILL_IN_SNAPSHOT_WRITE: u8 = 3;
pub const KILL_IN_SNAPSHOT_INSTALL: u8 = 4;
