//! Running the cluster: operators, members, the first start, configuration as code, backup and restore, health and sweeps.
//!
//! Most of it speaks to Raft itself, and not only to the state. What a tenant owns, it changes only through the capabilities
//! below.

mod backup;
mod bootstrap;
mod cluster;
mod configuration;
mod diagnostics;
mod drift;
mod gauges;
mod health;
mod holders;
mod operators;
mod requests;
mod restore;
mod sweep;

pub use self::backup::{BackupInfo, BackupRequest, BackupStatus, Backups};
pub(crate) use self::bootstrap::{Bootstrapper, MakeKeys, NEW_KEYS};
pub use self::cluster::{Cluster, ClusterInfo, ClusterUpdate, MemberReach, MemberUpdate, StateComparison, Transfer};
pub use self::configuration::{Applied, Configuration, ConfigurationRequest};
pub use self::diagnostics::{Diagnostics, MemberVerdict, MemberVitals};
pub use self::drift::{DifferingSetting, Drift};
pub use self::health::{Health, HealthChecks};
pub use self::holders::{HolderInfo, HolderState};
pub use self::operators::{
    ApiTokenInfo, ApiTokens, Cooldown, LastKnownOperator, Login, NewApiToken, OperatorChange, OperatorInfo,
    OperatorSessionInfo, OperatorTokens, Operators, PasswordChange, Recovery, Renewal,
};
pub use self::requests::RequestCounts;
pub use self::restore::{Restore, RestoreError, Restored, check_backup};
pub use self::sweep::Sweeper;
