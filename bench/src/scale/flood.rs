//! Validation on a node that is also flooded with password sign-ins.

use std::cell::Cell;
use std::time::Duration;

use serde_json::json;
use tokio::time::sleep;

use crate::cluster::{self, Filled};
use crate::connection::{JSON, Route};
use crate::generators::wrk::{self, Wrk};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::requests::{self, Requests};
use crate::rounds::{Side, alternate};
use crate::{Error, usage};

const ADDRESS: &str = "flooded@example.com";
/// For the queue of hashes to fill.
const HEAD_START: Duration = Duration::from_millis(500);

pub async fn measure(options: &Options, report: &mut Report) -> Result<(), Error> {
    let blueprint = super::blueprint(options)?.flag("--sign-in-limit", 0).flag("--request-limit", 0);
    let Filled { cluster, sessions } = cluster::fill(blueprint, options.tokens(), options.tokens()).await?;
    let (follower, pids) = (cluster.follower().await, cluster::pids(&cluster));
    let user = json!({ "email": ADDRESS, "password": "the password that is right" });
    let created = follower.post("/v1/tenants/default/users").bearer(cluster.operator().await).json(user);
    created.outcome(201).await.map_err(|failure| format!("cannot create a user: {failure:?}"))?;

    let guess = json!({ "identity": ADDRESS, "password": "a password that is wrong" }).to_string();
    let guesses = Requests::new([Route::post("/v1/auth/login", JSON).request(&guess)], 401, "invalid_credentials");
    let (mut guesses, mut validations) = (Requests { may_be_shed: true, ..guesses }, requests::validate(&sessions));
    validations.send_each(follower.address()).await?;

    let (node, connections, sign_ins) = ([follower.address()], options.connections, Cell::new(None));
    let alone = Side::repeating("↳ alone", pids.clone(), node.into(), validations.clone(), options);
    let flooded = async |period| {
        let mut figures = None;
        let validate = async {
            sleep(HEAD_START).await;
            figures = Some(wrk::run(&mut validations, &node, connections, &pids, period).await?);
            Ok(())
        };
        sign_ins.set(Some(Wrk::ready(&mut guesses, &node, connections).await?.run_until(&pids, validate).await?));
        // The hashes that are still queued belong to this turn.
        usage::quiet(&pids).await?;
        Ok(figures.ok_or("the flood ended before the validations")?)
    };
    let sides = vec![Side::new("Validate in a flood of sign-ins", pids.clone(), flooded), alone];
    if let ([flooded, alone], Some(sign_ins)) = (&alternate(sides, options, report).await?[..], sign_ins.get()) {
        let (hashed, all) = (sign_ins.unshed_per_second(), sign_ins.per_second);
        report.fact("Sign-ins in the flood's last round", format!("{hashed:.0}/s hashed, {:.0}/s shed", all - hashed));
        report.ratio(
            "Validation's rate in a flood ÷ alone",
            flooded.per_second / alone.per_second,
            Target::AtLeast(0.5),
        );
        report.ratio(
            "Validation's p99 in a flood ÷ alone",
            flooded.p99.div_duration_f64(alone.p99),
            Target::AtMost(2.0),
        );
    }
    report.note(format!(
        "The flood is {connections} more connections to the same follower, sending a real user's wrong password with \
         rate limits off. The CPU of those validations includes the hashing."
    ));
    Ok(())
}
