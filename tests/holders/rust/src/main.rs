//! The Rust library behind standard input and output. `../README.md` says how to talk to it.

use std::error::Error as StdError;
use std::time::Duration;

use quorate_client::{Action, Cache, Check, Error, Principal, Quorate};
use serde::Deserialize;
use serde_json::{Value, json};
use tracing_subscriber::filter::LevelFilter;

#[derive(Deserialize)]
struct Settings {
    nodes: Vec<String>,
    client_id: Option<String>,
    client_secret: Option<String>,
    audience: Option<String>,
    tenant: Option<String>,
    timeout_ms: Option<u64>,
    deadline_ms: Option<u64>,
    max_answers: Option<usize>,
    issuer: Option<String>,
    redis_url: Option<String>,
}

#[derive(Deserialize)]
struct Request {
    id: Value,
    token: String,
    check: Option<Wanted>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Wanted {
    Permission { resource: String, action: String },
    Role { role: String },
}

fn main() -> Result<(), Box<dyn StdError>> {
    tracing_subscriber::fmt().with_max_level(LevelFilter::WARN).with_ansi(false).with_writer(std::io::stderr).init();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let _inside = runtime.enter();
    let quorate = build(serde_json::from_str(&std::env::args().nth(1).ok_or("the settings are missing")?)?)?;
    println!("{}", json!({ "ready": true }));

    for line in std::io::stdin().lines() {
        let (Request { id, token, check }, quorate) = (serde_json::from_str(&line?)?, quorate.clone());
        let check = check.map(Wanted::into_check).transpose()?;
        runtime.spawn(async move {
            let mut reply = describe(match check {
                Some(check) => quorate.authorize(&token, check).await,
                None => quorate.authenticate(&token).await,
            });
            reply["id"] = id;
            println!("{reply}");
        });
    }
    runtime.block_on(quorate.release_lease());
    Ok(())
}

fn build(settings: Settings) -> Result<Quorate, Box<dyn StdError>> {
    let mut builder = Quorate::builder(settings.nodes);
    builder = match settings.issuer.zip(settings.redis_url) {
        Some((issuer, url)) => builder
            .issuer(issuer)
            .validate_locally(Duration::from_secs(3))
            .cache(Cache::redis(url, Duration::from_secs(300))),
        None => builder.lease(),
    };
    if let Some((id, secret)) = settings.client_id.zip(settings.client_secret) {
        builder = builder.credentials(id, secret);
    }
    if let Some(audience) = settings.audience {
        builder = builder.audience(audience);
    }
    if let Some(tenant) = settings.tenant {
        builder = builder.tenant(tenant);
    }
    if let Some(ms) = settings.timeout_ms {
        builder = builder.timeout(Duration::from_millis(ms));
    }
    if let Some(ms) = settings.deadline_ms {
        builder = builder.deadline(Duration::from_millis(ms));
    }
    if let Some(count) = settings.max_answers {
        builder = builder.max_answers(count);
    }
    Ok(builder.build()?)
}

fn describe(outcome: Result<Principal, Error>) -> Value {
    match outcome {
        Ok(user) => json!({ "outcome": "ok", "subject": user.claims().subject, "kept": user.validated_locally() }),
        Err(Error::Rejected(rejection)) => json!({ "outcome": "rejected", "code": rejection.code() }),
        Err(Error::Denied { reason }) => json!({ "outcome": "denied", "code": reason }),
        Err(_) => json!({ "outcome": "unavailable" }),
    }
}

impl Wanted {
    fn into_check(self) -> Result<Check, String> {
        match self {
            Self::Role { role } => Ok(Check::role(role)),
            Self::Permission { resource, action } => {
                let known =
                    [Action::Read, Action::Write, Action::Delete].into_iter().find(|known| json!(known) == action);
                Ok(Check::permission(resource, known.ok_or(format!("this program does not know the action {action}"))?))
            }
        }
    }
}
