//! A node's settings.
//!
//! Each is declared once, below. Its flag, its `QUORATE_*` variable, its TOML key and its help all follow from that:
//! the name from the field, the syntax from the type's [`Value`](value::Value), and the default from the text after `=`.

mod backups;
mod cluster_secret;
mod declare;
mod file;
mod origin;
mod people;
mod plan;
mod sources;
pub mod value;
mod watching;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use quorate_api::Dialect;
use quorate_raft::{Peer, Timing};
use quorate_service::Secret;
use quorate_service::infra::BackupPlace;
use tracing::level_filters::LevelFilter;

use crate::node::{logging, tls};
use crate::text_file;
use backups::TimeOfDay;
use value::{BaseUrl, Bytes, Consistency, HostPort, JsonObject, Name, Positive, Ratio};

pub use backups::StoreFlags;
pub use cluster_secret::SecretSource;
pub use origin::Origin;
pub use plan::Plan;
pub use sources::{BOOTSTRAP_PASSWORD, Flags, variable};

declare::settings! {
    "Node" {
        /// This node's name, which it keeps for life
        name: Name,
        /// The folder for the log and snapshots
        data_dir: PathBuf,
        /// The file with the cluster secret, from `quorate secret`; the same on every node
        secret_file: Option<PathBuf>,
        /// A command that prints the cluster secret, in place of --secret-file; it is run once, with no shell
        secret_command: Option<Secret>,
        /// The cluster secret that is being replaced, while it is changed
        previous_secret_file: Option<PathBuf>,
        /// A command that prints that one, in place of --previous-secret-file
        previous_secret_command: Option<Secret>,
        /// Where to serve HTTP and gRPC
        listen: SocketAddr = "127.0.0.1:7400",
        /// Serve the admin routes and /metrics here, and not on --listen
        admin_listen: Option<SocketAddr>,
        /// A certificate chain in PEM, for TLS on --listen and --admin-listen; reloaded when it changes
        tls_cert_file: Option<PathBuf>,
        /// The key of --tls-cert-file
        tls_key_file: Option<PathBuf>,
        /// Ask callers for a certificate from this authority, for clients that authenticate by one
        tls_client_ca_file: Option<PathBuf>,
        /// The revocation lists of those authorities, in PEM, or one in DER; reloaded when it changes
        tls_client_crl_file: Option<PathBuf>,
        /// How long to go on serving after SIGTERM, while /readyz tells load balancers to look elsewhere
        shutdown_delay: Duration = "0",
        /// Where a generated first password is written [default: <data-dir>.admin-password]
        bootstrap_password_file: Option<PathBuf>,
    }
    "Cluster" {
        /// Where to listen for other nodes
        peer_listen: SocketAddr = "127.0.0.1:7500",
        /// Every node of a new cluster, this one included
        peers: Vec<Peer>,
        /// The peer address of a member of the cluster to join, in place of --peers
        join: Option<HostPort>,
        /// The address that other nodes dial [default: this node's entry in --peers, else --peer-listen]
        peer_advertise: Option<HostPort>,
        /// Enter the cluster as a learner that is never promoted, as for a far region
        learner: bool,
        /// Where this node runs, so that leadership can be kept in a preferred region
        region: Option<Name>,
        /// Your own authority for TLS between nodes, in place of the one derived from the cluster secret
        peer_ca_file: Option<PathBuf>,
        /// This node's certificate from --peer-ca-file
        peer_cert_file: Option<PathBuf>,
        /// The key of --peer-cert-file
        peer_key_file: Option<PathBuf>,
        /// Heartbeat and election timing
        timing: Timing = "lan",
        /// How a read is made consistent
        consistency: Consistency = "lease",
        /// How long a read lease lasts [default: 1s, or 2s with --timing wan]
        lease_duration: Option<Duration>,
        /// Let callers ask for stale reads, which may accept a revoked token
        allow_stale: bool,
        /// How long a request waits for a quorum before it is answered with 503
        quorum_timeout: Positive<Duration> = "5s",
        /// Writes between snapshots [default: 100000, or half the number of sessions if that is more]
        snapshot_every: Option<Positive<u64>>,
        /// How often members compare hashes of their state, while it is changing
        state_check_interval: Positive<Duration> = "10m",
        /// How often expired records are removed
        sweep_interval: Duration = "10s",
    }
    "Tokens" {
        /// The URL that is the `iss` of every token; the same on every node
        issuer: String,
        /// How long after its `exp` a token is still accepted
        leeway: Duration = "0",
        /// Claims added to every token
        token_claims: JsonObject = "{}",
        /// Header parameters added to every token
        token_headers: JsonObject = "{}",
        /// The lifetime of an access token, unless its client has its own
        access_token_ttl: Duration = "15m",
        /// The lifetime of a refresh token from its last use, unless its client has its own
        refresh_token_ttl: Duration = "7d",
        /// The longest that a session lasts
        session_ttl: Duration = "30d",
        /// The lifetime of a service token
        service_token_ttl: Duration = "5m",
    }
    "People" {
        /// How long a person stays signed in at the OpenID Connect pages
        browser_session_ttl: Duration = "24h",
        /// Let anyone make a tenant and its first admin
        onboarding: bool,
        /// Sign-ins a minute, for each address and for each account; 0 for no limit
        sign_in_limit: u32 = "10",
        /// The limit for each address alone, as for an office that shares one [default: --sign-in-limit]
        sign_in_limit_per_address: Option<u32>,
        /// The limit for each account alone [default: --sign-in-limit]
        sign_in_limit_per_account: Option<u32>,
        /// Callbacks from providers and token exchanges a minute, for each address; 0 for no limit
        callback_limit: u32 = "20",
        /// Other requests by people a minute, for each verified user or else each address; 0 for no limit
        request_limit: u32 = "600",
        /// Private or loopback networks that tenants' backends, providers, webhooks and home lookups may be in
        outbound_allow: Vec<IpNet>,
        /// Authorities to trust for those calls, beside the system's
        outbound_ca_file: Option<PathBuf>,
        /// The proxy for those calls to public hosts, as http://[USER:PASSWORD@]HOST:PORT, or none [default: $HTTPS_PROXY]
        outbound_proxy: Option<Secret>,
        /// How long one of those calls may take, with its retries
        outbound_timeout: Positive<Duration> = "5s",
    }
    "Other services' routes" {
        /// Also serve the routes of these services
        compat: Vec<Dialect>,
        /// The tenant of the HiveMatrix and Tenjin routes, and of a MATIH sign-in that leads to no other
        compat_tenant: String = "default",
        /// Networks in which a service needs no credential to get a service token, or to end a Tenjin family
        trusted_network: Vec<IpNet>,
    }
    "Mail" {
        /// The mail server: smtps:// for TLS or smtp:// for STARTTLS, then [USER:PASSWORD@]HOST[:PORT]
        smtp_url: Option<Secret>,
        /// The authority of that server, in place of the system's
        smtp_ca_file: Option<PathBuf>,
        /// The sender, such as "Example <no-reply@example.com>"
        mail_from: Option<String>,
        /// Without --smtp-url, write mail to standard output, links and all; for development
        print_mail: bool,
    }
    "Keys and operators" {
        /// How often signing keys are rotated; 0 for never
        key_rotation_interval: Duration = "90d",
        /// How long after a rotation a `staff` operator must wait to make another
        rotation_cooldown: Duration = "5m",
        /// Retired keys that may still have live tokens; one more rotation is refused
        max_retired_keys: Positive<u32> = "32",
        /// The lifetime of an operator's session
        operator_session_ttl: Duration = "1h",
        /// How often an operator's session can be renewed
        max_session_renewals: u32 = "8",
        /// Let a login end the operator's other session, and count as suspicious; always so with --compat tenjin
        single_operator_session: bool,
        /// Suspicious acts within --suspicion-window that lock a `staff` operator
        suspicion_limit: Positive<u32> = "5",
        /// How long a suspicious act counts
        suspicion_window: Duration = "1h",
        /// How long audit events are kept
        audit_retention: Positive<Duration> = "90d",
        /// The most audit events that are kept
        max_audit_events: Positive<u32> = "100000",
    }
    "Backups" {
        /// Where the cluster stores encrypted backups of itself: a folder, or s3://BUCKET[/PREFIX]
        backup_to: Option<BackupPlace>,
        /// How often it takes one
        backup_interval: Duration = "24h",
        /// The time of day, in UTC, from which that interval is counted
        backup_at: TimeOfDay = "00:00",
        /// How many scheduled backups are kept, and as many again that were asked for
        backup_keep: Positive<usize> = "14",
        /// How long one call to the store may take; none moves more than 8MiB
        backup_timeout: Positive<Duration> = "60s",
        /// The S3-compatible server, which is given AWS_ACCESS_KEY_ID and the like [default: Amazon's]
        backup_s3_endpoint: Option<BaseUrl>,
        /// The bucket's region [default: $AWS_REGION, else us-east-1]
        backup_s3_region: Option<String>,
        /// Ask the machine's metadata service for credentials, if no variable has any
        backup_s3_instance_role: bool,
        /// Authorities to trust for that server, beside the system's
        backup_ca_file: Option<PathBuf>,
    }
    "Limits" {
        /// The largest request body
        max_body_bytes: Positive<Bytes> = "1MiB",
        /// Memory for all request bodies together [default: 64MiB, or four times --max-body-bytes if that is more]
        body_budget_bytes: Option<Bytes>,
        /// The deepest nesting of JSON in a request
        max_json_depth: Positive<usize> = "32",
        /// The largest token, issued or presented
        max_token_bytes: Positive<Bytes> = "8KiB",
        /// Live sessions of one subject; one more ends the oldest
        max_sessions_per_subject: u32 = "1000",
        /// Users of one tenant
        max_users_per_tenant: Positive<u32> = "1000000",
        /// Live sessions of a tenant that has no quota of its own [default: no limit]
        max_sessions_per_tenant: Option<u32>,
        /// Clients of such a tenant [default: 10000]
        max_clients_per_tenant: Option<u32>,
        /// Its writes in a second on this node, revocations apart [default: no limit]
        max_write_rate_per_tenant: Option<Positive<u32>>,
        /// Its sign-ins and decisions that this node records in a second [default: no limit]
        max_audit_rate_per_tenant: Option<Positive<u32>>,
        /// Items in a page of a list, unless the caller asks otherwise
        page_size: usize = "20",
        /// The most items that a caller may ask for in a page
        max_page_size: Positive<usize> = "1000",
        /// Open connections from callers, on each listener
        max_connections: Positive<usize> = "10000",
        /// Readers of the revocation feed
        max_feed_readers: Positive<usize> = "1000",
        /// Processes that hold service leases from this node
        max_lease_holders: Positive<usize> = "2000",
        /// How many of those may be of one client
        max_lease_holders_per_client: Positive<usize> = "500",
        /// How long a caller may take to send a request's headers, and then its body
        header_timeout: Positive<Duration> = "10s",
        /// How long a request may wait behind others on an overloaded node before it is answered with 503
        max_queue_wait: Positive<Duration> = "500ms",
        /// Memory for tokens whose signature has been checked
        verified_cache_bytes: Bytes = "64MiB",
    }
    "Watching" {
        /// Proxies whose X-Forwarded-For is believed
        trusted_proxy: Vec<IpNet>,
        /// The form of a log line
        log_format: logging::Format = "human",
        /// The least severe events that are logged
        log_level: LevelFilter = "info",
        /// How full the data folder's disk is when /health turns degraded; above 100 for never
        disk_degraded_percent: u32 = "85",
        /// How full the data folder's disk is when /health turns unhealthy; above 100 for never
        disk_unhealthy_percent: u32 = "95",
        /// The folder for this node's record of sign-ins and decisions [default: <data-dir>/audit]
        audit_dir: Option<PathBuf>,
        /// The size at which one of its files is closed
        audit_file_bytes: Positive<Bytes> = "16MiB",
        /// How many of those files are kept
        audit_files: Positive<usize> = "8",
        /// A Redis for the blocklist, the audit stream and shared rate limits: redis[s]://[[USER]:PASSWORD@]HOST[:PORT][/DB], or redis[s]+sentinel://[[USER]:PASSWORD@]HOST[:PORT],.../NAME[/DB]
        redis_url: Option<Secret>,
        /// The authority of a rediss:// server, in place of the system's
        redis_ca_file: Option<PathBuf>,
        /// An OpenTelemetry collector that takes logs and traces over OTLP/HTTP, such as http://localhost:4318
        otlp_endpoint: Option<BaseUrl>,
        /// Headers to send to the collector, one `Name: value` a line
        otlp_headers_file: Option<PathBuf>,
        /// The share of requests to trace, among those that come without a traceparent
        otlp_sample_ratio: Ratio = "1",
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}: there is no such setting; `quorate serve --help` lists them")]
    Unknown(Origin),
    #[error("--{0} is required; it can also be given as {variable} or in the --config file", variable = variable(.0))]
    Missing(String),
    #[error("{origin}: {problem}")]
    Invalid { origin: Origin, problem: String },
    /// Values that are each well formed, but cannot work together.
    #[error("{0}")]
    Conflict(String),
    /// It may pass, unlike the others.
    #[error("--{flag}: {program} {problem}")]
    Command { flag: String, program: String, problem: String },
    #[error(transparent)]
    Service(#[from] quorate_service::settings::SettingsError),
    #[error(transparent)]
    Redis(#[from] quorate_service::infra::RedisSettingsError),
    #[error(transparent)]
    Mail(#[from] quorate_service::infra::MailSettingsError),
    #[error("{0}")]
    Backups(#[from] quorate_service::infra::BackupStoreError),
    #[error(transparent)]
    Tls(#[from] tls::Error),
    #[error(transparent)]
    File(#[from] text_file::Error),
}
