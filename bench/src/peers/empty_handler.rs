//! An axum handler that takes a request and does nothing with it, with the server's allocator, runtime and sockets.

use std::net::SocketAddr;
use std::process::Command;

use axum::Router;
use axum::body::Bytes;
use axum::routing::post;
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::server::Server;
use crate::Error;

pub async fn start() -> Result<Server, Error> {
    let mut this_program = Command::new("/proc/self/exe");
    Server::start("empty-handler", |address, _| {
        this_program.arg("empty-handler").arg(address.to_string());
        this_program
    })
    .await
}

pub fn serve(address: SocketAddr) -> Result<(), Error> {
    // The body is taken, because a connection with an unread one may be closed.
    let router = Router::new().route("/v1/validate", post(async |_: Bytes| r#"{"valid":true}"#));
    Ok(Runtime::new()?.block_on(async {
        let listener = TcpListener::bind(address).await?.tap_io(|stream| drop(stream.set_nodelay(true)));
        // As a service, so that the routes are not built again for each connection.
        axum::serve(listener, router.into_make_service()).await
    })?)
}
