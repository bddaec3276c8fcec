//! `quorate serve`: wires the layers of one node together, and takes them down in order.

use std::error::Error;
use std::process::ExitCode;

use quorate_api::{Instruments, Listeners, Metrics};
use quorate_raft::Node;
use quorate_service::Service;
use quorate_service::state::Replica;
use tokio_util::sync::CancellationToken;

use crate::node::logging::Log;
use crate::node::settings::{Flags, Plan};
use crate::node::signals::{self, ReloadSignal, StopSignals};
use crate::node::telemetry::Telemetry;
use crate::node::{allocator, listen};

const SOURCES: &str = "Each flag is also a variable (--data-dir is QUORATE_DATA_DIR) and a key of the --config file. \
    Flags beat the environment, which beats the file. QUORATE_BOOTSTRAP_PASSWORD sets the first password of the \
    operator `admin`.";

/// Run one node
#[derive(clap::Args)]
#[command(after_help = SOURCES)]
#[command(
    override_usage = "quorate serve --name <NAME> --data-dir <PATH> --secret-file <PATH> --issuer <URL> [OPTIONS]"
)]
pub struct Arguments {
    /// Stop when standard input ends. This is how the nodes of `quorate dev` never outlive it.
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
    #[command(flatten)]
    flags: Flags,
}

impl Arguments {
    pub async fn run(self) -> Result<ExitCode, Box<dyn Error>> {
        // Whatever can be refused without the data folder comes first, so that a mistake leaves nothing behind.
        let plan = Plan::new(self.flags, std::env::vars_os())?;
        let (handshake, revocations) = plan.callers.map(|it| (it.handshake, it.revocations)).unzip();
        let revocations = revocations.flatten();
        let listeners = Listeners {
            revocations: revocations.as_ref().map(|lists| lists.subscribe()),
            public: listen::bind("listen", plan.listen)?,
            admin: plan.admin_listen.map(|address| listen::bind("admin-listen", address)).transpose()?,
            tls: plan.certificate.clone().map(|certificate| certificate.server_config(handshake)).transpose()?,
        };
        let peer_listener = listen::bind("peer-listen", plan.peer_listen)?;
        let (address, peer_address) = (listeners.public.local_addr()?, peer_listener.local_addr()?);
        let admin_address = listeners.admin.as_ref().map(|admin| admin.local_addr()).transpose()?;
        signals::survive_file_size_limit()?;
        let (reload, reload_lists) = (ReloadSignal::watch()?, ReloadSignal::watch()?);
        let mut signals = StopSignals::watch()?;
        let dismissed = if self.stop_with_stdin { signals::end_of_stdin()? } else { CancellationToken::new() };
        let mut asked_to_stop = async || dismissed.run_until_cancelled(signals.next()).await;

        let telemetry = plan.telemetry.map(Telemetry::start).transpose()?;
        let log = Log::start(plan.log_format, plan.log_level, telemetry.as_ref())?;
        tokio::spawn(log.report_losses());
        let metrics = Metrics::install()?;
        tokio::spawn(metrics.clone().keep_up());
        tokio::spawn(allocator::give_back());
        listen::make_room(plan.api.max_connections.saturating_add(plan.service.max_lease_holders));

        let (name, secret) = (plan.raft.name.clone(), plan.raft.secret.clone());
        let (timing, lease) = (plan.raft.timing, plan.raft.lease);
        let node = tokio::select! {
            node = Node::<Replica>::start(plan.raft, peer_listener) => node?,
            // Recovery can be long, and must survive a crash at any point, so it is safe to abandon.
            _ = asked_to_stop() => return Ok(ExitCode::SUCCESS),
        };
        let service = Service::new(node.clone(), &secret, plan.service);
        service.drift.compare_replication(timing, lease);
        plan.peer_expiries.into_iter().for_each(|(name, expiry)| service.health.watch_certificate(name, expiry));
        let tls = plan.certificate.is_some();
        if let Some(certificate) = plan.certificate {
            tokio::spawn(certificate.follow(service.clone(), reload));
        }
        if let Some(revocations) = revocations {
            tokio::spawn(revocations.follow(service.clone(), reload_lists));
        }
        let jobs = tokio::spawn(service.clone().run_jobs());
        let drain = CancellationToken::new();
        let instruments = Instruments { metrics, tracer: telemetry.as_ref().map(Telemetry::tracer) };
        let api = tokio::spawn(quorate_api::serve(listeners, service.clone(), plan.api, instruments, drain.clone()));
        let admin_address = admin_address.map(tracing::field::display);
        tracing::info!(name, version = env!("CARGO_PKG_VERSION"), %address, admin_address, %peer_address, tls, "listening");

        tokio::select! {
            error = node.stopped() => {
                tracing::error!(%error, "this node cannot go on");
                return Ok(ExitCode::FAILURE);
            }
            _ = asked_to_stop() => service.health.announce_stop(),
        }
        tracing::info!("stopping");
        let stop = async {
            // Load balancers take a while to notice. Until then this is a member like any other.
            let _ = tokio::time::timeout(plan.shutdown_delay, node.stopped()).await;
            // The requests under way need a leader to finish, so the node outlives the listener.
            node.hand_over().await;
            drain.cancel();
            let drained = api.await;
            jobs.abort();
            service.activity.flush().await;
            node.shutdown().await;
            drained
        };
        tokio::select! {
            drained = stop => {
                drained?;
                tracing::info!("stopped");
                Ok(ExitCode::SUCCESS)
            }
            () = signals.next() => {
                tracing::warn!("stopping at once, on a second signal");
                Ok(ExitCode::FAILURE)
            }
        }
    }
}
