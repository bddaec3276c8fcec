//! npm's oidc-provider: one process, with its tokens in memory.

use std::borrow::Cow;
use std::cell::RefCell;
use std::path::Path;

use quorate_harness::Credentials;
use serde_json::{Value, json};

use super::server::Server;
use crate::connection::Reply;
use crate::generators::closed_loop::{Load, Script};
use crate::options::Options;
use crate::{Error, interpreters, requests};

const CONNECTIONS: usize = 16;

#[derive(Default)]
struct Issuing(RefCell<Vec<String>>);

pub async fn if_wanted(options: &Options) -> Result<Option<Server>, Error> {
    if options.no_peers { Ok(None) } else { start(&options.folder).await.map(Some) }
}

async fn start(folder: &Path) -> Result<Server, Error> {
    Server::start("oidc-provider", |address, _| {
        let Credentials { id, secret } = Credentials::app();
        let mut node = interpreters::node(include_str!("oidc_provider.js"), &folder.join("oidc-provider"));
        node.env("SETTINGS", json!({ "port": address.port(), "id": id, "secret": secret }).to_string());
        node
    })
    .await
}

pub async fn opaque_tokens(server: &Server, count: usize) -> Result<Vec<String>, Error> {
    let issuing = Issuing::default();
    Load::connect(&issuing, &[server.address()], CONNECTIONS).await?.run_while(|number| number < count).await?;
    Ok(issuing.0.into_inner())
}

impl Script for Issuing {
    fn request(&self, _: usize) -> Cow<'_, [u8]> {
        requests::oauth("token").request("grant_type=client_credentials&resource=urn:opaque").into()
    }

    fn accepts(&self, _: usize, reply: &Reply) -> bool {
        let body: Value = serde_json::from_slice(reply.body).unwrap_or_default();
        let token = body["access_token"].as_str().filter(|_| reply.status == 200);
        token.inspect(|token| self.0.borrow_mut().push((*token).to_owned())).is_some()
    }
}
