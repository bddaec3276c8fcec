//! Calls through a proxy. The node finds only the names that a test gives it, and the proxy leads to loopback alone.

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate::{Flags, Plan};
use quorate_actors::openid::{Site, Stub, Upstream, assert_unavailable, person};
use quorate_harness::{ISSUER, pem};
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use serde_json::json;
use tempfile::{NamedTempFile, TempDir};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

use crate::{Blueprint, one_node};

/// A server under TLS, and a proxy that takes every `CONNECT` to it.
struct Network {
    server: Stub,
    authority: NamedTempFile,
    proxy: String,
    /// The head of each request to the proxy.
    heads: Arc<Mutex<Vec<String>>>,
}

#[tokio::test]
async fn a_provider_that_only_the_proxy_reaches_signs_people_in() {
    let (network, upstream) = (Network::start().await, Upstream::start().await);
    let node = network.node().variable("HTTPS_PROXY", &format!("http://node:p%40ss@{}", network.proxy));
    let site = Site::start_guarded(node).await;
    let (acme, issuer) = (site.tenant("acme").await, network.url("outside.test", ""));
    let app = acme.app("web", json!({})).await;
    acme.post("/providers", json!({ "issuer_url": issuer, "audiences": ["mobile"] })).await.expect(201);
    let metadata = json!({ "issuer": issuer, "jwks_uri": format!("{issuer}/jwks") });
    network.server.serve("/.well-known/openid-configuration", metadata);
    network.server.serve("/jwks", json!({ "keys": [Upstream::rsa_key()] }));

    let token = upstream.token(person("ada", json!({ "iss": issuer, "aud": "mobile" })));
    assert_eq!(app.exchanged(&token).await["sub"], "ada");

    let head = network.heads.lock().unwrap()[0].clone();
    assert!(head.starts_with(&format!("CONNECT {} ", issuer.trim_start_matches("https://"))), "{head}");
    assert!(head.contains(&format!("Basic {}", STANDARD.encode("node:p@ss"))), "{head}");
    assert_eq!(network.server.take_call("/jwks").authorization, None);
}

#[tokio::test]
async fn an_opened_network_is_called_directly_and_a_blocked_name_not_at_all() {
    let network = Network::start().await;
    let site = Site::start(network.node().variable("https_proxy", &network.proxy)).await;
    let acme = site.tenant("acme").await;
    let log_in_at = async |host| {
        acme.set(json!({ "sign_in": "backend", "backend": { "login_url": network.url(host, "/login") } })).await;
        acme.log_in("kim").await
    };

    assert_unavailable(&log_in_at("closed.test").await);
    assert_eq!(network.server.connections(), 0);
    log_in_at("opened.test").await.expect(200);
    assert!(network.heads.lock().unwrap().is_empty());

    log_in_at("outside.test").await.expect(200);
    assert_eq!(network.heads.lock().unwrap().len(), 1);
}

#[tokio::test]
async fn the_setting_names_another_proxy_or_none_and_no_proxy_exempts_a_host() {
    let (network, unused) = (Network::start().await, Stub::start().await);
    let (proxy, other) = (network.proxy.as_str(), unused.url(""));
    for (node, proxied) in [
        (network.node().variable("HTTPS_PROXY", &other).flag("--outbound-proxy", proxy), true),
        (network.node().variable("HTTPS_PROXY", &other).variable("https_proxy", proxy), true),
        (network.node().variable("HTTPS_PROXY", proxy).flag("--outbound-proxy", "none"), false),
        (network.node().variable("HTTPS_PROXY", proxy).variable("NO_PROXY", "localhost,.test"), false),
        (network.node().variable("HTTPS_PROXY", &format!("socks5://{proxy}")), false),
    ] {
        let site = Site::start_guarded(node).await;
        let (acme, login_url) = (site.tenant("acme").await, network.url("outside.test", "/login"));
        acme.set(json!({ "sign_in": "backend", "backend": { "login_url": login_url } })).await;

        let status = acme.log_in("kim").await.status;

        let asked = network.heads.lock().unwrap().drain(..).count();
        assert_eq!((status, asked), if proxied { (200, 1) } else { (503, 0) });
    }
    assert_eq!(unused.connections(), 0);
}

#[test]
fn a_wrong_proxy_stops_the_node_without_showing_its_password() {
    let dir = TempDir::new().unwrap();
    let [data, secret] = ["data", "secret"].map(|name| dir.path().join(name).display().to_string());
    let variables = [
        ("QUORATE_NAME", "n1"),
        ("QUORATE_ISSUER", ISSUER),
        ("QUORATE_DATA_DIR", &data),
        ("QUORATE_SECRET_FILE", &secret),
        ("QUORATE_OUTBOUND_PROXY", "socks5://node:hunter2@proxy.test"),
    ];

    let error = Plan::new(Flags::default(), variables.map(|(name, value)| (name.into(), value.into()))).err().unwrap();

    assert!(error.to_string().contains("--outbound-proxy") && !format!("{error} {error:?}").contains("hunter2"));
}

impl Network {
    async fn start() -> Self {
        let names = ["outside.test", "opened.test", "closed.test"].map(str::to_owned);
        let rcgen::CertifiedKey { cert, signing_key } = rcgen::generate_simple_self_signed(names).unwrap();
        let config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![cert.der().clone()], PrivateKeyDer::Pkcs8(signing_key.serialize_der().into()))
            .unwrap();
        let (server, authority) =
            (Stub::start_with(Some(Arc::new(config).into())).await, NamedTempFile::new().unwrap());
        server.serve("/login", json!({ "sub": "kim", "sid": "s" }));
        std::fs::write(&authority, pem("CERTIFICATE", cert.der())).unwrap();

        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let network =
            Self { server, authority, proxy: listener.local_addr().unwrap().to_string(), heads: Arc::default() };
        let (heads, target) = (network.heads.clone(), network.server.url("").replace("https://", ""));
        tokio::spawn(async move {
            loop {
                let (mut caller, mut head) = (BufReader::new(listener.accept().await.unwrap().0), String::new());
                while caller.read_line(&mut head).await.unwrap() > 2 {}
                heads.lock().unwrap().push(head);
                let mut server = TcpStream::connect(&target).await.unwrap();
                caller.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
                tokio::spawn(async move { copy_bidirectional(&mut caller, &mut server).await });
            }
        });
        network
    }

    fn node(&self) -> Blueprint {
        let node = one_node().flag("--outbound-ca-file", self.authority.path().display());
        node.host("opened.test", "127.0.0.1").host("closed.test", "::1")
    }

    fn url(&self, host: &str, path: &str) -> String {
        self.server.url(path).replace("127.0.0.1", host)
    }
}
