//! Checks the settings against each other, and deals them out to the layers. It changes nothing on disk.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use quorate_api::Dialect;
use quorate_raft::{MAX_COMMAND_BYTES, PeerIdentity, Seed};
use quorate_service::base::Expiry;
use quorate_service::infra::{ActivitySettings, RateLimits};
use quorate_service::settings::DiskSettings;
use tracing::level_filters::LevelFilter;

use super::sources::Sources;
use super::value::{Consistency, HostPort, Value};
use super::{Error, Flags, SecretSource, Settings};
use crate::node::{logging, telemetry, tls};
use crate::text_file;

/// Everything that a node is started with.
pub struct Plan {
    pub listen: SocketAddr,
    pub admin_listen: Option<SocketAddr>,
    pub peer_listen: SocketAddr,
    pub certificate: Option<Arc<tls::Certificate>>,
    pub callers: Option<tls::Callers>,
    pub peer_expiries: Vec<(&'static str, Expiry)>,
    pub shutdown_delay: Duration,
    pub telemetry: Option<telemetry::Settings>,
    pub log_format: logging::Format,
    pub log_level: LevelFilter,
    pub raft: quorate_raft::Config,
    pub service: quorate_service::Settings,
    pub api: quorate_api::Settings,
}

impl Plan {
    pub fn new(flags: Flags, variables: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Self, Error> {
        let sources = Sources::gather(flags, variables)?;
        let settings = Settings::parse(&sources)?;
        let lease = settings.lease()?;
        let (max_body_bytes, body_budget_bytes) = (settings.max_body()?, settings.body_budget()?);
        let (seed, advertise) = (settings.seed()?, settings.advertise()?);
        let bootstrap_password_file = settings.password_file();
        settings.keep_outside_data("bootstrap-password-file", &bootstrap_password_file)?;
        let peer_identity = settings.peer_identity()?;
        for (flag, file) in [
            ("secret-file", &settings.secret_file),
            ("previous-secret-file", &settings.previous_secret_file),
            ("peer-key-file", &settings.peer_key_file),
            ("tls-key-file", &settings.tls_key_file),
            ("otlp-headers-file", &settings.otlp_headers_file),
        ] {
            file.iter().try_for_each(|file| settings.keep_outside_data(flag, file))?;
        }
        if settings.secret_file.as_deref().map(resolve) == Some(resolve(&bootstrap_password_file)) {
            return Err(Error::Conflict("--bootstrap-password-file would overwrite --secret-file".into()));
        }
        let (certificate, peer_expiries) = (settings.certificate()?, settings.peer_expiries()?);
        let (redis, telemetry) = (settings.redis()?, settings.telemetry()?);
        let callers = settings.callers()?;
        let (mail, outbound) = (settings.mail()?, settings.outbound(&sources)?);
        let backups = settings.backups(&sources)?;

        let service = quorate_service::Settings {
            issuer: settings.issuer,
            leeway: settings.leeway,
            token_claims: settings.token_claims,
            token_headers: settings.token_headers,
            access_token_ttl: settings.access_token_ttl,
            refresh_token_ttl: settings.refresh_token_ttl,
            session_ttl: settings.session_ttl,
            service_token_ttl: settings.service_token_ttl,
            operator_session_ttl: settings.operator_session_ttl,
            browser_session_ttl: settings.browser_session_ttl,
            max_session_renewals: settings.max_session_renewals,
            single_operator_session: settings.single_operator_session || settings.compat.contains(&Dialect::Tenjin),
            suspicion_limit: settings.suspicion_limit.0,
            suspicion_window: settings.suspicion_window,
            audit_retention: settings.audit_retention.0,
            max_audit_events: settings.max_audit_events.0,
            key_rotation_interval: settings.key_rotation_interval,
            rotation_cooldown: settings.rotation_cooldown,
            max_retired_keys: settings.max_retired_keys.0,
            max_token_bytes: settings.max_token_bytes.0.0,
            max_sessions_per_subject: settings.max_sessions_per_subject,
            max_users_per_tenant: settings.max_users_per_tenant.0,
            quotas: quorate_service::settings::Quotas {
                sessions: settings.max_sessions_per_tenant,
                clients: settings.max_clients_per_tenant,
                writes_per_second: settings.max_write_rate_per_tenant.as_ref().map(|most| most.0),
                audit_events_per_second: settings.max_audit_rate_per_tenant.as_ref().map(|most| most.0),
            },
            page_size: settings.page_size,
            max_page_size: settings.max_page_size.0,
            verified_cache_bytes: settings.verified_cache_bytes.0 as u64,
            sweep_interval: settings.sweep_interval,
            allow_stale: settings.allow_stale,
            disk: DiskSettings {
                data_dir: settings.data_dir.clone(),
                degraded_percent: settings.disk_degraded_percent,
                unhealthy_percent: settings.disk_unhealthy_percent,
            },
            backups,
            redis,
            activity: ActivitySettings {
                dir: settings.audit_dir.unwrap_or_else(|| settings.data_dir.join("audit")),
                file_bytes: settings.audit_file_bytes.0.0 as u64,
                files: settings.audit_files.0,
            },
            max_queue_wait: settings.max_queue_wait.0,
            max_feed_readers: settings.max_feed_readers.0,
            max_lease_holders: settings.max_lease_holders.0,
            max_lease_holders_per_client: settings.max_lease_holders_per_client.0,
            mutual_tls: callers.is_some(),
            checks_revocation: settings.tls_client_crl_file.is_some(),
            trusted_networks: settings.trusted_network,
            onboarding: settings.onboarding,
            mail,
            rate_limits: RateLimits {
                sign_in: settings.sign_in_limit,
                sign_in_per_address: settings.sign_in_limit_per_address,
                sign_in_per_account: settings.sign_in_limit_per_account,
                callback: settings.callback_limit,
                request: settings.request_limit,
            },
            outbound,
            bootstrap_password: sources.bootstrap_password,
            bootstrap_password_file,
        };
        service.check()?;
        let previous_secret = SecretSource {
            secret_file: settings.previous_secret_file,
            secret_command: settings.previous_secret_command,
        };
        let raft = quorate_raft::Config {
            name: settings.name.0,
            data_dir: settings.data_dir,
            secret: SecretSource { secret_file: settings.secret_file, secret_command: settings.secret_command }
                .read()?,
            previous_secret: previous_secret.read_if_given("previous-secret")?,
            peer_identity,
            learner: settings.learner,
            region: settings.region.map(|region| region.0),
            state_check_interval: settings.state_check_interval.0,
            advertise,
            lease,
            seed,
            timing: settings.timing,
            quorum_timeout: settings.quorum_timeout.0,
            snapshot_every: settings.snapshot_every.map(|writes| writes.0),
        };
        let api = quorate_api::Settings {
            max_body_bytes,
            body_budget_bytes,
            max_json_depth: settings.max_json_depth.0,
            header_timeout: settings.header_timeout.0,
            max_connections: settings.max_connections.0,
            trusted_proxies: settings.trusted_proxy,
            compat: quorate_api::Compat { dialects: settings.compat, tenant: settings.compat_tenant },
        };
        let Settings { listen, admin_listen, peer_listen, shutdown_delay, log_format, log_level, .. } = settings;
        Ok(Self {
            listen,
            admin_listen,
            peer_listen,
            certificate,
            callers,
            peer_expiries,
            shutdown_delay,
            telemetry,
            log_format,
            log_level,
            raft,
            service,
            api,
        })
    }
}

impl Settings {
    fn seed(&self) -> Result<Seed, Error> {
        let conflict = |problem| Err(Error::Conflict(problem));
        let (name, peers) = (&self.name.0, &self.peers);
        match (&self.join, peers.is_empty()) {
            (None, true) => return Ok(Seed::None),
            (Some(sponsor), true) => return Ok(Seed::Join(sponsor.0.clone())),
            (Some(_), false) => return conflict("--peers and --join cannot both be set".into()),
            (None, false) => {}
        }
        for (at, peer) in peers.iter().enumerate() {
            if peers[..at].iter().any(|earlier| earlier.name == peer.name) {
                return conflict(format!("--peers has the name {} twice", peer.name));
            }
            if peers[..at].iter().any(|earlier| earlier.address == peer.address) {
                return conflict(format!("--peers has the address {} twice", peer.address));
            }
        }
        if !peers.iter().any(|peer| peer.name == *name) {
            return conflict(format!("--peers must include this node, {name}; to enter a running cluster use --join"));
        }
        Ok(Seed::Peers(peers.clone()))
    }

    fn advertise(&self) -> Result<String, Error> {
        let own_entry = self.peers.iter().find(|peer| peer.name == self.name.0).map(|peer| &peer.address);
        match self.peer_advertise.as_ref().map(|given| &given.0).or(own_entry) {
            Some(address) => Ok(address.clone()),
            None => HostPort::parse(&self.peer_listen.to_string())
                .map(|address| address.0)
                .map_err(|problem| Error::Conflict(format!("--peer-listen {problem}, so --peer-advertise is needed"))),
        }
    }

    fn lease(&self) -> Result<Option<Duration>, Error> {
        let duration = self.lease_duration.unwrap_or(self.timing.default_lease());
        if !(Duration::from_millis(100)..=Duration::from_secs(60)).contains(&duration) {
            return Err(Error::Conflict("--lease-duration must be between 100ms and 60s".into()));
        }
        Ok(matches!(self.consistency, Consistency::Lease).then_some(duration))
    }

    fn max_body(&self) -> Result<usize, Error> {
        let (bytes, most) = (self.max_body_bytes.0.0, MAX_COMMAND_BYTES >> 20);
        (bytes <= MAX_COMMAND_BYTES).then_some(bytes).ok_or_else(|| {
            Error::Conflict(format!(
                "--max-body-bytes must be at most {most}MiB, or a write could not pass between nodes"
            ))
        })
    }

    fn body_budget(&self) -> Result<usize, Error> {
        let least = self.max_body_bytes.0.0.saturating_mul(4);
        match &self.body_budget_bytes {
            None => Ok(least.max(64 << 20)),
            Some(given) if given.0 >= least.max(1 << 20) => Ok(given.0),
            Some(_) => Err(Error::Conflict(
                "--body-budget-bytes must be at least 1MiB, and at least four times --max-body-bytes".into(),
            )),
        }
    }

    fn peer_identity(&self) -> Result<Option<PeerIdentity>, Error> {
        match (&self.peer_ca_file, &self.peer_cert_file, &self.peer_key_file) {
            (None, None, None) => Ok(None),
            (Some(authority), Some(chain), Some(key)) => Ok(Some(PeerIdentity {
                authority_pem: text_file::read(authority)?.to_string(),
                chain_pem: text_file::read(chain)?.to_string(),
                key_pem: text_file::read(key)?,
            })),
            _ => Err(Error::Conflict("--peer-ca-file, --peer-cert-file and --peer-key-file go together".into())),
        }
    }

    fn password_file(&self) -> PathBuf {
        self.bootstrap_password_file.clone().unwrap_or_else(|| {
            // A path such as `.` has no name to add to.
            let named = self.data_dir.file_name().is_some();
            let folder = if named { self.data_dir.components().collect() } else { resolve(&self.data_dir) };
            folder.with_added_extension("admin-password")
        })
    }

    fn keep_outside_data(&self, flag: &str, file: &Path) -> Result<(), Error> {
        if !resolve(file).starts_with(resolve(&self.data_dir)) {
            return Ok(());
        }
        Err(Error::Conflict(format!(
            "--{flag} {} is inside the data folder, where every copy of that folder would give it away",
            file.display()
        )))
    }
}

/// Where `path` leads, through any links, even if its end does not exist yet.
pub(super) fn resolve(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components() {
        match component {
            Component::ParentDir => drop(resolved.pop()),
            _ => resolved.push(component),
        }
        resolved = resolved.canonicalize().unwrap_or(resolved);
    }
    resolved
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::settings::variable;

    fn settings(given: &[(&str, &str)]) -> Settings {
        let required = [("name", "n1"), ("data-dir", "/data/n1/"), ("secret-file", "s"), ("issuer", "http://i")];
        let variables = required.iter().chain(given).map(|(name, value)| (variable(name).into(), value.into()));
        Settings::parse(&Sources::gather(Flags::default(), variables).unwrap()).unwrap()
    }

    #[test]
    fn a_node_advertises_what_it_is_told_else_its_own_entry_else_its_listener() {
        assert_eq!(settings(&[("peer-advertise", "a:1"), ("peers", "n1=b:1")]).advertise().unwrap(), "a:1");
        assert_eq!(settings(&[("peers", "n0=a:1, n1=b:1")]).advertise().unwrap(), "b:1");
        assert_eq!(settings(&[]).advertise().unwrap(), "127.0.0.1:7500");
        assert!(settings(&[("peer-listen", "0.0.0.0:7500")]).advertise().is_err());
    }

    #[test]
    fn peers_must_be_distinct_and_exclude_joining() {
        assert!(settings(&[("peers", "n1=a:1,n1=b:1")]).seed().is_err());
        assert!(settings(&[("peers", "n1=a:1,n2=a:1")]).seed().is_err());
        assert!(settings(&[("peers", "n1=a:1"), ("join", "b:1")]).seed().is_err());
    }

    #[test]
    fn a_body_may_be_no_larger_than_a_peer_message_carries() {
        assert_eq!(settings(&[("max-body-bytes", "60MiB")]).max_body().unwrap(), MAX_COMMAND_BYTES);
        assert!(settings(&[("max-body-bytes", &(MAX_COMMAND_BYTES + 1).to_string())]).max_body().is_err());
    }

    #[test]
    fn the_budget_for_bodies_has_room_for_the_largest() {
        assert_eq!(settings(&[]).body_budget().unwrap(), 64 << 20);
        assert_eq!(settings(&[("max-body-bytes", "32MiB")]).body_budget().unwrap(), 128 << 20);
        assert_eq!(settings(&[("body-budget-bytes", "4MiB")]).body_budget().unwrap(), 4 << 20);
        assert!(settings(&[("body-budget-bytes", "3MiB")]).body_budget().is_err());
    }

    #[test]
    fn a_plain_secret_stays_outside_the_data_folder_by_any_path() {
        assert_eq!(settings(&[]).password_file(), Path::new("/data/n1.admin-password"));

        let dir = tempfile::tempdir().unwrap();
        let data = dir.path().join("data");
        std::fs::create_dir(&data).unwrap();
        std::os::unix::fs::symlink(&data, dir.path().join("link")).unwrap();
        let settings = settings(&[("data-dir", data.to_str().unwrap())]);
        for (file, outside) in [("data/s", false), ("link/s", false), ("new/../data/s", false), ("data/../s", true)] {
            assert_eq!(settings.keep_outside_data("secret-file", &dir.path().join(file)).is_ok(), outside, "{file}");
        }
    }
}
