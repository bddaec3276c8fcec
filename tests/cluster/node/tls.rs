//! TLS on the public and admin listeners, the reloading of its certificate, and warnings of expiry.

use std::fs;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hyper_util::rt::TokioIo;
use quorate_harness::{Blueprint, Cluster, PATIENCE, PortBlock, eventually, pem};
use rcgen::{CertificateParams, KeyPair};
use rustix::process::Signal;
use rustls::{ClientConfig, RootCertStore};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::metrics::Scrape;
use crate::actors::authority::Authority;
use crate::one_node;

const DAY_S: i64 = 86_400;

struct Pair {
    der: Vec<u8>,
    chain: String,
    key: String,
    expires_at: u64,
}

/// One node with a certificate.
struct Secured {
    cluster: Cluster,
    authority: Authority,
}

impl Authority {
    fn issue(&self, days_left: i64) -> Pair {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        let expires_at = now.saturating_add_signed(days_left * DAY_S);
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        params.not_after = rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(expires_at);
        let key = KeyPair::generate().unwrap();
        let der = params.signed_by(&key, &self.0).unwrap().der().to_vec();
        Pair { chain: pem("CERTIFICATE", &der), key: pem("PRIVATE KEY", &key.serialize_der()), der, expires_at }
    }

    fn client(&self, protocol: &str) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        let mut config = builder.with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = vec![protocol.into()];
        config
    }
}

async fn connect(config: ClientConfig, address: SocketAddr) -> io::Result<TlsStream<TcpStream>> {
    TlsConnector::from(Arc::new(config)).connect(address.ip().into(), TcpStream::connect(address).await?).await
}

impl Secured {
    fn lay_out(blueprint: Blueprint) -> Self {
        let cluster = blueprint.lay_out();
        cluster.node(0).set_flag("--tls-cert-file", cluster.dir().join("tls.crt"));
        cluster.node(0).set_flag("--tls-key-file", cluster.dir().join("tls.key"));
        Self { cluster, authority: Authority::new() }
    }

    fn install(&self, chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) {
        fs::write(self.cluster.dir().join("tls.crt"), chain).unwrap();
        fs::write(self.cluster.dir().join("tls.key"), key).unwrap();
    }

    fn renew(&self, days_left: i64) -> Pair {
        let pair = self.authority.issue(days_left);
        self.install(&pair.chain, &pair.key);
        pair
    }

    fn address(&self) -> SocketAddr {
        self.cluster.node(0).address()
    }

    async fn start(&self) {
        self.cluster.node(0).spawn();
        eventually("the node is ready", async || {
            self.get(self.address(), "/readyz").await.filter(|reply| reply.0 == 200)
        })
        .await;
    }

    async fn get(&self, address: SocketAddr, path: &str) -> Option<(u16, String)> {
        let root = reqwest::Certificate::from_der(self.authority.0.der()).unwrap();
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([root]).timeout(PATIENCE).build().unwrap();
        let reply = client.get(format!("https://{address}{path}")).send().await.ok()?;
        Some((reply.status().as_u16(), reply.text().await.ok()?))
    }

    async fn health(&self) -> Value {
        serde_json::from_str(&self.get(self.address(), "/health").await.unwrap().1).unwrap()
    }

    async fn scrape(&self, address: SocketAddr) -> Scrape {
        Scrape::from_text(self.get(address, "/metrics").await.unwrap().1)
    }

    async fn presents(&self, pair: &Pair) -> bool {
        let stream = connect(self.authority.client("http/1.1"), self.address()).await.unwrap();
        *stream.get_ref().1.peer_certificates().unwrap()[0] == pair.der
    }
}

#[tokio::test]
async fn grpc_is_served_over_tls() {
    let secured = Secured::lay_out(one_node());
    secured.renew(90);
    secured.start().await;

    let (config, address) = (secured.authority.client("h2"), secured.address());
    let connector = tower::service_fn(move |_| {
        let connecting = connect(config.clone(), address);
        async move {
            let stream = connecting.await?;
            assert_eq!(stream.get_ref().1.alpn_protocol(), Some(&b"h2"[..]));
            io::Result::Ok(TokioIo::new(stream))
        }
    });
    let endpoint = tonic::transport::Endpoint::from_shared(format!("http://{address}")).unwrap();
    let mut health = HealthClient::new(endpoint.connect_with_connector(connector).await.unwrap());

    assert_eq!(health.check(HealthCheckRequest::default()).await.unwrap().get_ref().status(), ServingStatus::Serving);
}

#[tokio::test]
async fn a_failed_or_stalled_handshake_is_closed_and_counted_on_its_listener() {
    let ports = PortBlock::claim();
    let admin = ports.address(0);
    let secured = Secured::lay_out(one_node().flag("--admin-listen", admin).flag("--header-timeout", "2s"));
    secured.renew(90);
    secured.start().await;
    let failures = async || {
        let scrape = secured.scrape(admin).await;
        ["listener=public", "listener=admin"]
            .map(|label| scrape.value("quorate_tls_handshake_failures_total", &[label]))
    };
    let [public_before, admin_before] = failures().await;

    let (plain, part_of_a_hello) = (&b"GET /livez HTTP/1.1\r\n\r\n"[..], &b"\x16\x03\x01"[..]);
    for (address, sent) in
        [(secured.address(), plain), (secured.address(), part_of_a_hello), (admin, plain), (admin, b"")]
    {
        let (mut stream, mut reply) = (TcpStream::connect(address).await.unwrap(), Vec::new());
        stream.write_all(sent).await.unwrap();
        // A reset is a close too.
        let _ = tokio::time::timeout(PATIENCE, stream.read_to_end(&mut reply)).await.unwrap();
        assert!(!reply.starts_with(b"HTTP"));
    }

    assert_eq!(failures().await, [public_before + 2.0, admin_before + 1.0]);
}

#[tokio::test]
async fn a_new_certificate_is_taken_up_and_a_bad_one_is_not() {
    let secured = Secured::lay_out(one_node());
    let node = secured.cluster.node(0);
    secured.renew(13);
    secured.start().await;
    let health = secured.health().await;
    assert_eq!([&health["status"], &health["checks"]["certificates"]["items"][0]["status"]], ["degraded"; 2]);

    let renewed = secured.renew(15);
    node.logged(&["the TLS certificate was reloaded"]).await;
    assert!(secured.presents(&renewed).await);
    assert_eq!(secured.health().await["checks"]["certificates"]["status"], "healthy");
    let scrape = secured.scrape(secured.address()).await;
    let expiry = scrape.value("quorate_certificate_expiry_timestamp_seconds", &["certificate=public"]);
    assert_eq!(expiry, renewed.expires_at as f64);

    let (other, expired) = (secured.authority.issue(90), secured.authority.issue(-1));
    for (chain, key, cause) in [
        (&other.chain[..], &renewed.key, "not the key of"),
        (&other.chain[..200], &other.key, "well-formed"),
        (&expired.chain[..], &expired.key, "expired at"),
    ] {
        secured.install(chain, key);
        crate::ops::watching::signal(node, Signal::HUP);
        node.logged(&[" WARN ", "not reloaded", cause]).await;
        assert!(secured.presents(&renewed).await);
    }

    // Only the signal makes a node speak of files that have not changed.
    secured.install(&renewed.chain, &renewed.key);
    crate::ops::watching::signal(node, Signal::HUP);
    node.logged(&["the TLS certificate is unchanged"]).await;
}

#[tokio::test]
async fn files_work_however_an_editor_saved_them() {
    let secured = Secured::lay_out(one_node());
    let pair = secured.authority.issue(90);
    let utf16: Vec<_> =
        format!("\u{feff}{}", pair.key.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    secured.install(format!("\u{feff}\r\n  {}", pair.chain.replace('\n', " \r\n  ")), utf16);

    secured.start().await;

    assert!(secured.presents(&pair).await);
}

#[tokio::test]
async fn a_node_does_not_start_with_a_pair_that_cannot_work() {
    let secured = Secured::lay_out(one_node());
    let node = secured.cluster.node(0);
    let (pair, other) = (secured.authority.issue(90), secured.authority.issue(90));
    node.run_to_exit().await.assert_refused(&["tls.crt"]);

    for (chain, key, phrases) in [
        (&pair.chain, &other.key, ["--tls-key-file", "not the key of"]),
        (&pair.key, &pair.key, ["--tls-cert-file", "PEM"]),
        (&pair.chain, &pair.key.replace("PRIVATE", "ENCRYPTED PRIVATE"), ["--tls-key-file", "unencrypted"]),
    ] {
        secured.install(chain, key);
        let exit = node.run_to_exit().await;
        exit.assert_refused(&phrases);
        assert!(!exit.output.contains(key.lines().nth(1).unwrap()));
    }
    node.unset_flag("--tls-key-file");
    node.run_to_exit().await.assert_refused(&["go together"]);
    assert!(!node.data_dir().exists());
}

#[tokio::test]
async fn an_expired_peer_certificate_is_unhealthy() {
    let (cluster, authority) = (one_node().lay_out(), Authority::new());
    let (node, pair) = (cluster.node(0), authority.issue(-1));
    for (flag, text) in [
        ("peer-ca-file", pem("CERTIFICATE", authority.0.der())),
        ("peer-cert-file", pair.chain),
        ("peer-key-file", pair.key),
    ] {
        fs::write(cluster.dir().join(flag), text).unwrap();
        node.set_flag(&format!("--{flag}"), cluster.dir().join(flag));
    }
    node.spawn();
    node.live().await;

    let check = node.get("/health").send().await.expect(503)["checks"]["certificates"].take();

    assert_eq!(check["status"], "unhealthy");
    let items = check["items"].as_array().unwrap().iter().flat_map(|item| [&item["name"], &item["status"]]);
    assert_eq!(items.collect::<Vec<_>>(), ["peer", "unhealthy", "peer_ca", "healthy"]);
}
