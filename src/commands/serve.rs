//! `quorate serve`: wires the layers of one node together, and takes them down in order.

use std::process::ExitCode;

use quorate_raft::Node;
use quorate_service::{Replica, Service};
use tokio_util::sync::CancellationToken;

use super::Outcome;
use crate::listen;
use crate::logging::Log;
use crate::settings::{Flags, Plan};
use crate::signals::{self, StopSignals};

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
    pub async fn run(self) -> Outcome {
        // Whatever can be refused without the data folder comes first, so that a mistake leaves nothing behind.
        let plan = Plan::new(self.flags)?;
        let listener = listen::bind("listen", plan.listen)?;
        let peer_listener = listen::bind("peer-listen", plan.peer_listen)?;
        let (address, peer_address) = (listener.local_addr()?, peer_listener.local_addr()?);
        let mut signals = StopSignals::watch()?;
        let dismissed = if self.stop_with_stdin { signals::end_of_stdin()? } else { CancellationToken::new() };
        let mut asked_to_stop = async || dismissed.run_until_cancelled(signals.next()).await;

        let log = Log::start(plan.log_format, plan.log_level)?;
        tokio::spawn(log.report_losses());
        listen::make_room(plan.api.max_connections);

        let (name, secret) = (plan.raft.name.clone(), plan.raft.secret.clone());
        let node = tokio::select! {
            node = Node::<Replica>::start(plan.raft, peer_listener) => node?,
            // Recovery can be long, and must survive a crash at any point, so it is safe to abandon.
            _ = asked_to_stop() => return Ok(ExitCode::SUCCESS),
        };
        let service = Service::new(node.clone(), &secret, plan.service);
        let jobs = tokio::spawn(service.clone().run_jobs());
        let drain = CancellationToken::new();
        let api = tokio::spawn(quorate_api::serve(listener, service, plan.api, drain.clone()));
        tracing::info!(name, version = env!("CARGO_PKG_VERSION"), %address, %peer_address, "listening");

        tokio::select! {
            error = node.stopped() => {
                tracing::error!(%error, "this node cannot go on");
                return Ok(ExitCode::FAILURE);
            }
            _ = asked_to_stop() => tracing::info!("stopping"),
        }
        let stop = async {
            // The requests under way need a leader to finish, so the node outlives the listener.
            node.hand_over().await;
            drain.cancel();
            let drained = api.await;
            jobs.abort();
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
