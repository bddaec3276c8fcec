//! Building the capabilities, and running those that work in the background.

use std::sync::Arc;

use quorate_raft::{ClusterSecret, Node};

use crate::settings::Settings;
use crate::state::{Consensus, MasterKey, Replica, Store};
use crate::{audit, authz, events, identity, infra, oauth, oidc, ops, state, tenancy, tokens};

/// One node's capabilities. It builds them and hands them out, and does nothing itself. Clones share them.
#[derive(Clone)]
pub struct Service {
    pub activity: infra::Activity,
    store: Store,
    uses: state::Uses,

    pub operator_auth: tenancy::OperatorAuth,
    pub limits: tenancy::Limits,
    pub origins: tenancy::Origins,
    pub tenants: tenancy::Tenants,
    pub clients: tenancy::Clients,
    pub apis: tenancy::Apis,

    pub validator: tokens::Validator,
    pub user_auth: tokens::UserAuth,
    pub sessions: tokens::Sessions,
    pub revoker: tokens::Revoker,
    pub service_tokens: tokens::ServiceTokens,
    pub keys: tokens::Keys,
    pub api_keys: tokens::ApiKeys,
    pub proofs: tokens::Proofs,

    pub audit: audit::Audit,

    pub policies: authz::Policies,
    pub authorizer: authz::Authorizer,

    pub leases: events::Leases,
    journal: events::Journal,
    pub feed: events::Feed,
    pub webhooks: events::Webhooks,
    webhook_sender: events::WebhookSender,
    blocklist: events::Blocklist,

    pub users: identity::Users,
    pub account: identity::Account,
    pub own_sessions: identity::OwnSessions,
    pub home_pages: identity::HomePages,
    pub impersonations: identity::Impersonations,
    pub sign_in: identity::SignIn,
    pub login_sessions: identity::LoginSessions,
    pub mailed_links: identity::MailedLinks,
    pub registrar: identity::Registrar,
    pub onboarder: identity::Onboarder,
    pub providers: identity::Providers,

    pub operators: ops::Operators,
    pub api_tokens: ops::ApiTokens,
    pub configuration: ops::Configuration,
    pub drift: ops::Drift,
    pub cluster: ops::Cluster,
    pub backups: ops::Backups,
    pub sweeper: ops::Sweeper,
    bootstrapper: ops::Bootstrapper,
    pub health: ops::HealthChecks,
    pub diagnostics: ops::Diagnostics,
    pub requests: ops::RequestCounts,

    pub code_flow: oidc::CodeFlow,
    pub mail_pages: oidc::MailPages,
    pub account_page: oidc::AccountPage,
    pub back_channel: oidc::BackChannel,
    pub browser_sign_out: oidc::BrowserSignOut,
    pub gateway_sign_in: oidc::GatewaySignIn,
    pub destinations: oidc::Destinations,
    pub userinfo: oidc::UserinfoEndpoint,

    pub token_endpoint: oauth::TokenEndpoint,
    pub introspection: oauth::Introspection,
    pub registration: oauth::RegistrationEndpoint,
    pub discovery: oauth::DiscoveryEndpoint,
}

impl Service {
    pub fn new(node: Node<Replica>, secret: &ClusterSecret, settings: Settings) -> Self {
        let master_key = MasterKey::new(secret, node.previous_secret());
        Self::on(Store::new(Consensus::Raft(node), settings, master_key), identity::Passwords::new(), ops::NEW_KEYS)
    }

    /// For tests: the same use cases on the real state machine, with no Raft, no disk and a clock that the test sets.
    /// Its password hashes and RSA keys are cheap, and guard nothing.
    #[cfg(feature = "testing")]
    pub fn in_memory(clock: &state::TestClock, secret: &ClusterSecret, settings: Settings) -> Self {
        let consensus = Consensus::Memory(state::Memory::new(clock.clone()));
        let store = Store::new(consensus, settings, MasterKey::new(secret, None));
        Self::on(store, identity::Passwords::throwaway(), state::throwaway_keys)
    }

    pub fn settings(&self) -> &Settings {
        self.store.settings()
    }

    /// Does the cluster's background work. It never returns.
    pub async fn run_jobs(self) {
        let _answering = self.diagnostics.answer_peers();
        self.bootstrapper.run().await;
        self.health.announce_start();
        tokio::join!(
            self.sweeper.sweep_forever(),
            self.keys.rotate_on_schedule(),
            self.backups.back_up_on_schedule(),
            self.uses.write_forever(),
            self.cluster.audit_refused_peers(),
            self.drift.compare_settings_forever(),
            self.journal.announce_events(),
            self.webhook_sender.deliver_forever(),
            self.blocklist.mirror()
        );
    }

    /// From the lowest folder to the highest. Each capability is given all that it may touch.
    fn on(store: Store, passwords: identity::Passwords, make_keys: ops::MakeKeys) -> Self {
        let settings = store.settings();
        let redis = settings.redis.as_ref().map(|settings| Arc::new(infra::Redis::new(settings)));
        let counting = store.clone();
        let has_room = Arc::new(move |tenant: &str| counting.has_room_in_audit(tenant));
        let activity = infra::Activity::start(
            store.node().status().name,
            store.clock(),
            &settings.activity,
            redis.clone(),
            has_room,
        );
        let outbound = Arc::new(infra::Outbound::new(settings.outbound.clone(), activity.clone()));
        let mailer = infra::Mailer::new(settings.mail.clone());
        let rate_counter = Arc::new(infra::RateCounter::new(settings.rate_limits, store.clock(), redis.clone()));

        let trail = state::AuditTrail::new(&store);
        let uses = state::Uses::new(&store);

        let client_auth = tenancy::ClientAuth::new(&activity, &uses);
        let operator_auth = tenancy::OperatorAuth::new(&store, &trail);
        let limits = tenancy::Limits::new(&store, &rate_counter);
        let origins = tenancy::Origins::new(&store);
        let tenants = tenancy::Tenants::new(&store, &outbound);
        let clients = tenancy::Clients::new(&store, &outbound);
        let apis = tenancy::Apis::new(&store);
        let assertions = tenancy::Assertions::new(&store, &client_auth, &limits, &activity, &outbound);
        let self_registration = tenancy::SelfRegistration::new(&store, &limits, &outbound);

        let proofs = tokens::Proofs::new(&store);
        let api_keys = tokens::ApiKeys::new(&store);
        let validator = tokens::Validator::new(&store, &activity, &proofs, &uses);
        let signer = tokens::Signer::new(&store, &client_auth);
        let user_auth = tokens::UserAuth::new(&limits, &validator);
        let sessions = tokens::Sessions::new(&store, &client_auth, &signer);
        let refresher = tokens::Refresher::new(&store, &signer);
        let revoker = tokens::Revoker::new(&store, &client_auth, &assertions, &validator);
        let service_tokens = tokens::ServiceTokens::new(&store, &client_auth, &signer);
        let keys = tokens::Keys::new(&store);

        let audit = audit::Audit::new(&store, &client_auth, &activity);

        let policies = authz::Policies::new(&store);
        let authorizer = authz::Authorizer::new(&store, &client_auth, &validator, &activity);

        let leases = events::Leases::new(&store, &uses, &client_auth, &validator, &authorizer);
        let journal = events::Journal::new(&store);
        let feed = events::Feed::new(&store, &client_auth, &journal);
        let webhooks = events::Webhooks::new(&store, &outbound);
        let webhook_sender = events::WebhookSender::new(&store, &journal, &outbound);
        let blocklist = events::Blocklist::new(&store, &journal, &redis);

        let users = identity::Users::new(&store, &passwords);
        let account = identity::Account::new(&store, &limits, &passwords);
        let own_sessions = identity::OwnSessions::new(&store, &validator, &sessions);
        let home_pages = identity::HomePages::new(&store, &outbound);
        let impersonations = identity::Impersonations::new(&store, &signer, &sessions);
        let sign_in_log = identity::SignInLog::new(&store, &activity);
        let password_check = identity::PasswordCheck::new(&store, &sign_in_log, &outbound, &passwords);
        let session_opener = identity::SessionOpener::new(&store, &signer, &sign_in_log);
        let sign_in = identity::SignIn::new(&limits, &password_check, &session_opener);
        let login_sessions = identity::LoginSessions::new(&store, &validator, &sessions, &refresher);
        let mailed_links = identity::MailedLinks::new(&store, &limits, &mailer, &passwords);
        let registrar = identity::Registrar::new(&store, &limits, &session_opener, &outbound, &mailer, &passwords);
        let onboarder = identity::Onboarder::new(&store, &limits, &mailer, &passwords);
        let providers = identity::Providers::new(&store, &outbound);
        let federation = identity::Federation::new(&store, &outbound);

        let operators = ops::Operators::new(&store, &trail, &operator_auth, &passwords);
        let api_tokens = ops::ApiTokens::new(&store);
        let configuration = ops::Configuration::new(&store, &tenants, &clients, &providers, &webhooks);
        let drift = ops::Drift::new(&store);
        let cluster = ops::Cluster::new(&store, &trail, &drift);
        let backups = ops::Backups::new(&store, &trail);
        let sweeper = ops::Sweeper::new(&store, &trail);
        let bootstrapper = ops::Bootstrapper::new(&store, &passwords, make_keys);
        let health = ops::HealthChecks::new(&store, &blocklist, &backups, &redis);
        let requests = ops::RequestCounts::default();
        let diagnostics = ops::Diagnostics::new(&store, &validator, &drift, &health, &activity, &requests);

        let people = oidc::People {
            sign_in_log: sign_in_log.clone(),
            password_check,
            session_opener,
            federation: federation.clone(),
            registrar: registrar.clone(),
            mailed_links: mailed_links.clone(),
        };
        let code_flow = oidc::CodeFlow::new(&store, &limits, people, &self_registration);
        let mail_pages = oidc::MailPages::new(&store, &limits, &mailed_links, &code_flow);
        let back_channel =
            oidc::BackChannel::new(&store, &client_auth, &assertions, &limits, &self_registration, &proofs);
        let browser_sign_out = oidc::BrowserSignOut::new(&store, &client_auth, &limits, &sessions, &federation);
        let account_page = oidc::AccountPage {
            store: store.clone(),
            limits: limits.clone(),
            code_flow: code_flow.clone(),
            sign_out: browser_sign_out.clone(),
            account: account.clone(),
            api_keys: api_keys.clone(),
            sessions: sessions.clone(),
            mailed_links: mailed_links.clone(),
        };
        let gateway_sign_in = oidc::GatewaySignIn::new(&store, &authorizer, &sessions);
        let destinations = oidc::Destinations::new(&store, &client_auth);
        let userinfo = oidc::UserinfoEndpoint::new(&store);

        let handlers = oauth::Handlers {
            authorization_code: oauth::AuthorizationCodeHandler::new(&store, &client_auth, &signer),
            client_credentials: oauth::ClientCredentialsHandler::new(&store, &client_auth, &signer),
            delegation: oauth::DelegationHandler::new(&store, &client_auth, &validator, &signer, &activity),
            device_code: oauth::DeviceCodeHandler::new(&store, &client_auth, &signer),
            refresh_token: oauth::RefreshTokenHandler::new(&store, &client_auth, &refresher),
            token_exchange: oauth::TokenExchangeHandler::new(
                &store,
                &client_auth,
                &limits,
                &signer,
                &sign_in_log,
                &federation,
            ),
        };
        let token_endpoint = oauth::TokenEndpoint::new(&store, &client_auth, &assertions, &proofs, handlers);
        let introspection = oauth::Introspection::new(&store, &client_auth, &assertions, &validator);
        let registration = oauth::RegistrationEndpoint::new(&limits, &user_auth, &self_registration);
        let discovery = oauth::DiscoveryEndpoint::new(&store);

        Self {
            activity,
            store,
            uses,
            operator_auth,
            limits,
            origins,
            tenants,
            clients,
            apis,
            validator,
            user_auth,
            sessions,
            revoker,
            service_tokens,
            keys,
            api_keys,
            proofs,
            audit,
            policies,
            authorizer,
            leases,
            journal,
            feed,
            webhooks,
            webhook_sender,
            blocklist,
            users,
            account,
            own_sessions,
            home_pages,
            impersonations,
            sign_in,
            login_sessions,
            mailed_links,
            registrar,
            onboarder,
            providers,
            operators,
            api_tokens,
            configuration,
            drift,
            cluster,
            backups,
            sweeper,
            bootstrapper,
            health,
            diagnostics,
            requests,
            code_flow,
            mail_pages,
            account_page,
            back_channel,
            browser_sign_out,
            gateway_sign_in,
            destinations,
            userinfo,
            token_endpoint,
            introspection,
            registration,
            discovery,
        }
    }
}
