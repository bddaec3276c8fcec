//! Validation, and the making of a tenant, with one tenant on a shared API and with thousands.
//!
//! Every side validates as many tokens, so only the number of their tenants differs.

use quorate_harness::{Cluster, Credentials, Method};
use serde_json::json;

use crate::cluster::pids;
use crate::connection::{JSON, Route};
use crate::figures::{Figures, Paired, median_round};
use crate::generators::closed_loop::Load;
use crate::options::Options;
use crate::report::{Report, Target};
use crate::requests::{self, Requests};
use crate::rounds::{Side, take_turns};
use crate::usage::{self, CpuTime};
use crate::{Error, sessions};

const API: &str = "shop-api";
const ANY_TENANT: &str = r#","audience":"shop-api","tenant":"*""#;
const OWNER_ONLY: &str = r#","audience":"shop-api""#;
/// How many tenants a turn makes.
const BATCH: usize = 1_000;
const TARGET: Target = Target::AtLeast(0.9);

/// A cluster with an API and a client that every tenant shares.
struct Product {
    cluster: Cluster,
    client: Credentials,
    guests: Vec<String>,
}

pub async fn measure(options: &Options, report: &mut Report) -> Result<(), Error> {
    let (one, many) = (Product::start(1, options).await?, Product::start(options.tenants, options).await?);
    let count = options.tenants;

    let sides = vec![
        many.validating(format!("Validate, {count} tenants"), &many.guests, options).await?,
        one.validating("Validate, one tenant".into(), &one.guests, options).await?,
        one.validating("Validate, the API's owner".into(), &[], options).await?,
    ];
    let names = [format!("Validate, {count} tenants ÷ one"), format!("Validate, {count} tenants ÷ the API's owner")];
    compare(sides, &names, options, report).await?;

    let sides = vec![many.making_tenants(options), one.making_tenants(options)];
    compare(sides, &[format!("Make a tenant, beside {count} ÷ beside one")], options, report).await?;
    report.note(format!(
        "Each side validates {count} tokens on a follower. The owner's tokens rest on no share, and are validated with \
         no `tenant`. A turn makes {BATCH} tenants at the leader, which are deleted before the next."
    ));
    Ok(())
}

/// Sets the first side against each of the others, which have a name each.
async fn compare(
    mut sides: Vec<Side<'_>>,
    names: &[String],
    options: &Options,
    report: &mut Report,
) -> Result<(), Error> {
    let rounds = take_turns(&mut sides, options).await?;
    for (side, rounds) in sides.iter().zip(&rounds) {
        report.load(&side.name, &median_round(rounds.clone())?);
    }
    let (first, others) = rounds.split_first().ok_or("there is no side")?;
    for (name, other) in names.iter().zip(others) {
        report.paired(name, &Paired::of(first, other), TARGET);
    }
    Ok(())
}

impl Product {
    async fn start(guests: usize, options: &Options) -> Result<Self, Error> {
        let cluster = super::blueprint(options)?.start().await;
        let client = cluster.create_client("shop", json!({ "audiences": [API], "tenants": "*" })).await;
        let share = cluster.leader().await.request(Method::PUT, &format!("/v1/apis/{API}"));
        let shared = share.bearer(cluster.operator().await).json(json!({ "tenants": "*" })).outcome(200).await;
        shared.map_err(|failure| format!("cannot share the API: {failure:?}"))?;
        let product = Self { cluster, client, guests: new_ids(guests) };
        product.creations(&product.guests).await.send_each(product.cluster.leader().await.address()).await?;
        Ok(product)
    }

    /// The tokens are of `tenants`, or with none of the API's owner.
    async fn validating<'a>(&self, name: String, tenants: &[String], options: &'a Options) -> Result<Side<'a>, Error> {
        let (leader, follower) = (self.cluster.leader().await.address(), self.cluster.follower().await.address());
        let sessions = sessions::open_in(tenants, &self.client, leader, options.tenants).await?;
        let requests = requests::validate_with(&sessions, if tenants.is_empty() { OWNER_ONLY } else { ANY_TENANT });
        requests.send_each(follower).await?;
        Ok(Side::repeating(name, pids(&self.cluster), vec![follower], requests, options))
    }

    fn making_tenants<'a>(&'a self, options: &'a Options) -> Side<'a> {
        Side::new(format!("Make a tenant, beside {}", self.guests.len()), pids(&self.cluster), async move |_| {
            let (leader, pids, ids) = (self.cluster.leader().await.address(), pids(&self.cluster), new_ids(BATCH));
            // Not by wrk, which leaves it open which of its last requests were served.
            let creations = self.creations(&ids).await;
            let mut load = Load::connect(&creations, &[leader], options.connections).await?;
            let cpu = CpuTime::since_now(&pids)?;
            let sample = load.run_while(|number| number < BATCH).await?;
            let figures = Figures::of(&[sample.into_share()], cpu.used()?)?;
            let operator = self.cluster.operator().await;
            let deletion = |id: &String| Route::delete(&format!("/v1/tenants/{id}")).bearer(operator).request("");
            Requests::new(ids.iter().map(deletion), 204, "").send_each(leader).await?;
            usage::quiet(&pids).await?;
            Ok(figures)
        })
    }

    async fn creations(&self, ids: &[String]) -> Requests {
        let route = Route::post("/v1/tenants", JSON).bearer(self.cluster.operator().await);
        Requests::new(ids.iter().map(|id| route.request(&format!(r#"{{"id":"{id}"}}"#))), 201, r#""id":"#)
    }
}

/// All of one length, and never used before.
fn new_ids(count: usize) -> Vec<String> {
    let first = sessions::reserve(count);
    (first..first + count).map(|number| format!("t{}", sessions::person(number))).collect()
}
