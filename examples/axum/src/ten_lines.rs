use axum::{Router, routing::get};
use quorate_client::{Principal, Quorate};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [nodes, secret, listen] = ["NODES", "SECRET", "LISTEN"].map(std::env::var);
    let quorate = Quorate::builder(nodes?.split(',')).credentials("demo", secret?).audience("demo").lease().build()?;
    let api = Router::new().route("/me", get(async |user: Principal| user.claims().subject.clone()));
    Ok(axum::serve(tokio::net::TcpListener::bind(listen?).await?, api.with_state(quorate)).await?)
}
