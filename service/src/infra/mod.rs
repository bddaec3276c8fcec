//! The world outside the cluster, and this node's own counters: mail, outbound HTTP, Redis, the store of backups, the
//! activity log, rate limits and paging.
//!
//! Each is bounded in time and size. None knows what a token is or reads the replicated state, and no guarantee rests
//! on one.

pub(crate) mod activity;
mod backup_store;
mod clock;
mod documents;
mod mail;
mod outbound;
mod page;
pub(crate) mod rate_limits;
mod redis;
mod throttle;
mod windows;

pub use self::activity::{Activity, ActivitySettings, AuditEvent};
pub(crate) use self::activity::{Found, Search};
pub(crate) use self::backup_store::Upload;
pub use self::backup_store::{
    BackupName, BackupPlace, BackupStore, BackupStoreError, BucketOptions, CREDENTIAL_VARIABLES, StoredBackup,
};
pub(crate) use self::clock::{Clock, Time};
pub(crate) use self::documents::{Documents, Publisher, THROTTLED};
pub(crate) use self::mail::{Mail, Mailer, to_the_end};
pub use self::mail::{MailSettings, MailSettingsError};
pub(crate) use self::outbound::{Outbound, Redirects};
pub use self::outbound::{OutboundProxy, OutboundSettings};
pub(crate) use self::page::PageSizes;
pub use self::page::{Page, PageRequest};
pub use self::rate_limits::RateLimits;
pub(crate) use self::rate_limits::{Limit, RateCounter};
pub(crate) use self::redis::{Failure, Redis};
pub use self::redis::{RedisSettings, RedisSettingsError};
pub(crate) use self::throttle::Throttle;
pub(crate) use self::windows::Windows;
