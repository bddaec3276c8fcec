//! The use cases, one module a capability. Each is a method of [`Service`].
//!
//! A use case does the costly work on the node that took the request (checking a secret, signing a token), and then
//! either reads consistent state or proposes one small command. The rules themselves are in `quorate-domain`.

mod account;
mod activity;
mod admins;
mod admission;
mod audit;
mod backup;
mod blocklist;
mod bootstrap;
mod callers;
mod certificate;
mod check;
mod clients;
mod cluster;
mod consensus;
mod counters;
mod discovery;
mod drift;
mod error;
mod federation;
mod feed;
mod gauges;
mod grants;
mod health;
mod home;
mod impersonation;
mod input;
mod introspect;
mod issue;
mod keys;
mod limits;
mod mail;
mod openid;
mod operators;
mod outbound;
mod page;
mod passwords;
mod policies;
mod random;
mod rebirth;
mod redis;
mod refresh;
mod refresh_token;
mod replica;
mod revoke;
mod secret;
mod sessions;
mod settings;
mod sign_in;
mod survey;
mod sweep;
mod tenants;
mod throttle;
mod time;
mod users;
mod validate;
mod vault;
mod verify;
mod webhooks;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use quorate_raft::{ClusterSecret, Node};

pub use account::{
    AuthenticatedUser, Me, OtpCode, OtpEnrolment, OtpStatus, OwnPasswordChange, OwnSession, RecoveryCodes,
    UserCredential,
};
pub use activity::{ActivitySettings, Report, TenantAudit};
pub use admins::TenantAdmin;
pub use audit::{AuditEvent, AuditFilter};
pub use callers::{Call, ClientCredentials};
pub use certificate::ClientCertificate;
pub use check::{CallingService, Check, Decided, Decisions, Gate};
pub use clients::{ClientChange, ClientInfo, NewClient};
pub use cluster::{ClusterInfo, ClusterUpdate, MemberUpdate, StateComparison, Transfer};
pub use discovery::Discovery;
pub use drift::DifferingSetting;
pub use error::{Class, Error};
pub use federation::{Exchange, LinkInfo, NewLink, ProviderFields, ProviderInfo};
pub use feed::FeedEvent;
pub use grants::{ServiceTokenRequest, is_service_name};
pub use health::{DiskSettings, Expiry, Health, NotCertificates};
pub use home::{Destination, Home, HomePage};
pub use impersonation::{ImpersonationInfo, NewImpersonation, StartedImpersonation};
pub use issue::{Audience, Tokens};
pub use keys::{Alg, Invalidated, Jwks, KeyImport, KeyInfo, Rotated, Rotation};
pub use limits::{Meter, Quota, RateLimits};
pub use mail::{MailSettings, MailSettingsError};
pub use openid::{
    AuthorizationRequest, Browser, Callback, Choice, CodeGrant, Decision, EndSessionRequest, Screen, SessionCookie,
    Turn, challenge_of,
};
pub use operators::{
    ApiTokenInfo, AuthenticatedOperator, Login, NewApiToken, OperatorChange, OperatorInfo, OperatorTokens,
    PasswordChange, Recovery, Renewal, SuperOperator,
};
pub use outbound::OutboundSettings;
pub use page::{Page, PageRequest};
pub use policies::{Assigned, BulkAssignment, NewTemplate, PolicyChange, PolicyFields, PolicyInfo};
pub use quorate_domain::{ACTIONS, ClientFilter, DEFAULT_TENANT};
pub use rebirth::{Rebirth, RebirthError, Reborn, check_backup};
pub use redis::{RedisSettings, RedisSettingsError};
pub use refresh::RefreshRequest;
pub use replica::Replica;
pub use secret::Secret;
pub use sessions::{NewSession, SessionInfo, SessionScope};
pub use settings::{Settings, SettingsError};
pub use sign_in::{AccountName, Credentials, Delivery, LinkAndPassword, Registration, Terms, VerifiedEmail};
pub use survey::{MemberVerdict, MemberVitals};
pub use tenants::{NewTenant, Onboarded, Onboarding, TenantChange, TenantInfo};
pub use users::{Imported, NewUser, UserChange, UserImport, UserInfo};
pub use validate::{Rejection, ValidateRequest, Verdict};
pub use verify::Verified;
pub use webhooks::{NewWebhook, NewWebhookSecret, WebhookChange, WebhookInfo};

/// One node's token service. Clones share it.
#[derive(Clone)]
pub struct Service {
    node: Node<Replica>,
    settings: Arc<Settings>,
    drift: Arc<drift::Drift>,
    master_key: Arc<vault::MasterKey>,
    verified: Arc<verify::Cache>,
    passwords: passwords::Pool,
    signing: quorate_raft::Admission,
    throttle: Arc<throttle::Throttle>,
    code_throttle: Arc<throttle::Throttle>,
    anonymous_events: Arc<audit::Allowance>,
    backups: backup::Slots,
    counters: Arc<counters::Counters>,
    redis: Option<Arc<redis::Redis>>,
    watch: Arc<health::Watch>,
    limiter: Arc<limits::Limiter>,
    outbound: Arc<outbound::Outbound>,
    documents: Arc<federation::Documents>,
    outbox: mail::Outbox,
    activity: Arc<activity::Activity>,
    feeds: Arc<feed::Feeds>,
    blocklist: Arc<blocklist::Standing>,
    /// Set once the cluster has its first state and this node has handed over the first password, if it had to.
    started: Arc<AtomicBool>,
}

impl Service {
    pub fn new(node: Node<Replica>, secret: &ClusterSecret, settings: Settings) -> Self {
        let redis = settings.redis.as_ref().map(|settings| Arc::new(redis::Redis::new(settings)));
        Self {
            activity: activity::Activity::start(&node, &settings.activity, redis.clone()),
            feeds: Arc::new(feed::Feeds::new(settings.max_feed_readers)),
            blocklist: Arc::default(),
            drift: Arc::new(drift::Drift::new(&settings)),
            master_key: Arc::new(vault::MasterKey::new(secret, node.previous_secret())),
            node,
            verified: Arc::new(verify::Cache::new(settings.verified_cache_bytes)),
            passwords: passwords::Pool::new(),
            signing: admission::for_signing(),
            throttle: Arc::default(),
            code_throttle: Arc::default(),
            anonymous_events: Arc::default(),
            backups: backup::Slots::default(),
            counters: Arc::new(counters::Counters::new()),
            redis,
            watch: Arc::default(),
            limiter: Arc::default(),
            outbound: Arc::new(outbound::Outbound::new(&settings.outbound)),
            documents: Arc::default(),
            outbox: mail::Outbox::default(),
            started: Arc::default(),
            settings: Arc::new(settings),
        }
    }

    /// Does the cluster's background work. It never returns.
    pub async fn run_jobs(self) {
        let _answering = self.answer_questions();
        self.bootstrap().await;
        self.declare_lifetime().await;
        self.hand_over_first_password().await;
        self.started.store(true, Ordering::Release);
        tokio::join!(
            self.sweep_forever(),
            self.rotate_on_schedule(),
            self.audit_refused_peers(),
            self.compare_settings_forever(),
            self.announce_events(),
            self.deliver_webhooks(),
            self.mirror_blocklist()
        );
    }
}
