//! `grpc.health.v1.Health`, which says what `/readyz` says.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use quorate_proto::public::tokens_server::SERVICE_NAME;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_server};

use crate::Shared;

const WATCH_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Health {
    pub api: Shared,
    pub shutdown: CancellationToken,
}

impl Health {
    async fn status(&self, service: &str) -> ServingStatus {
        if !["", SERVICE_NAME].contains(&service) {
            return ServingStatus::ServiceUnknown;
        }
        self.api.service.health.ready().await.map_or(ServingStatus::NotServing, |()| ServingStatus::Serving)
    }

    /// The next status that differs from `last`, or `None` once the node is stopping.
    async fn change(&self, service: &str, last: Option<ServingStatus>) -> Option<ServingStatus> {
        loop {
            let status = self.status(service).await;
            if Some(status) != last {
                return Some(status);
            }
            self.shutdown.run_until_cancelled(tokio::time::sleep(WATCH_INTERVAL)).await?;
        }
    }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Result<Response<HealthCheckResponse>, Status> {
        match self.status(&request.get_ref().service).await {
            ServingStatus::ServiceUnknown => Err(Status::not_found("no such service")),
            status => Ok(Response::new(HealthCheckResponse { status: status.into() })),
        }
    }

    async fn watch(&self, request: Request<HealthCheckRequest>) -> Result<Response<Self::WatchStream>, Status> {
        let start = (self.clone(), request.into_inner().service, None);
        let changes = stream::unfold(start, |(health, service, last)| async move {
            let status = health.change(&service, last).await?;
            Some((Ok(HealthCheckResponse { status: status.into() }), (health, service, Some(status))))
        });
        Ok(Response::new(changes.boxed()))
    }
}
