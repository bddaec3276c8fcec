//! The cluster that every part uses, and the tokens that it issues for them.

use quorate_harness::{Cluster, ISSUER, Tokens, jwt};
use serde_json::json;

use super::services::Settings;
use crate::options::Options;
use crate::{Error, cluster, sessions};

pub const POOL: usize = 1_000;
/// Few enough that a slow machine sheds none of them.
const OPENED_TOGETHER: usize = 20;

pub struct Setup<'a> {
    pub options: &'a Options,
    pub cluster: Cluster,
    pub settings: Settings,
}

impl<'a> Setup<'a> {
    pub async fn start(options: &'a Options) -> Result<Self, Error> {
        let cluster = cluster::blueprint(options)?.start().await;
        let client = cluster.create_client("service", json!({ "permissions": ["lease"] })).await;
        let follower = cluster.follower().await;
        let header = jwt::header(&follower.open_session("anyone").await.access_token);
        let jwks = follower.jwks().await;
        let jwk = jwks["keys"].as_array().and_then(|keys| keys.iter().find(|key| key["kid"] == header["kid"]));
        let nearest_first = [follower].into_iter().chain(cluster.others(follower));
        let settings = Settings {
            nodes: nearest_first.map(|node| node.url("")).collect(),
            client_id: client.id,
            client_secret: client.secret,
            issuer: ISSUER.into(),
            audience: "api".into(),
            jwk: jwk.ok_or("the key that signs tokens is not published")?.clone(),
        };
        Ok(Self { options, cluster, settings })
    }

    pub async fn sessions(&self, count: usize) -> Result<Vec<Tokens>, Error> {
        let (leader, mut opened) = (self.cluster.leader().await.address(), Vec::new());
        while opened.len() < count {
            opened.extend(sessions::open(leader, OPENED_TOGETHER.min(count - opened.len()), 1).await?);
        }
        Ok(opened)
    }

    /// New tokens, so that none expires however long the other parts took.
    pub async fn pool(&self) -> Result<Vec<String>, Error> {
        Ok(self.sessions(POOL).await?.into_iter().map(|session| session.access_token).collect())
    }
}

/// The first token of the pool, with the signature of the second.
pub fn forged(pool: &[String]) -> Result<String, Error> {
    let split = |index: usize| pool.get(index).and_then(|token| token.rsplit_once('.')).ok_or("a token is not a JWT");
    Ok(format!("{}.{}", split(0)?.0, split(1)?.1))
}
