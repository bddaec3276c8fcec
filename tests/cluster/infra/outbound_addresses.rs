//! Whom a tenant can have Quorate call. Every URL here leads to a server that its test has started.

use std::fs;
use std::sync::Arc;

use quorate_actors::openid::{Site, Stub, Tenant, person};
use quorate_harness::{Cluster, pem};
use rcgen::{CertificateParams, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use serde_json::json;

use crate::actors::authority::Authority;
use crate::one_node;

#[tokio::test]
async fn the_name_localhost_is_not_called_either() {
    let authority = Authority::new();
    let (site, server) = (Site::start_guarded(one_node()).await, authority.serve("localhost").await);
    server.serve("/login", json!({ "sub": "kim", "sid": "s" }));
    authority.be_trusted_by(&site).await;
    let (acme, node) = (site.tenant("acme").await, site.node(0));
    let url = server.url("/login").replace("127.0.0.1", "localhost");
    let backend = |url: &str| json!({ "settings": { "sign_in": "backend", "backend": { "login_url": url } } });

    for url in [url.clone(), url.replace("https", "http")] {
        // A name may be refused on sight, or else when it is resolved.
        if acme.patch("", backend(&url)).await.status != 400 {
            assert_unreachable(&acme).await;
        }
    }
    assert_eq!(server.connections(), 0);

    node.set_flag("--outbound-allow", "127.0.0.1/32,::1/128");
    node.restart().await;
    acme.patch("", backend(&url)).await.expect(200);
    acme.log_in("kim").await.expect(200);
    let connections = server.connections();

    node.unset_flag("--outbound-allow");
    node.restart().await;
    assert_unreachable(&acme).await;
    assert_eq!(server.connections(), connections);
}

#[tokio::test]
async fn a_url_that_was_allowed_when_it_was_set_is_checked_again_on_every_connection() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let (acme, node) = (site.tenant("acme").await, site.node(0));
    acme.use_backend(&backend, json!({})).await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    // Another part of loopback stays open, and opens nothing beyond itself.
    node.set_flag("--outbound-allow", "127.0.0.2/32");
    node.restart().await;

    assert_unreachable(&acme).await;
    app.exchange(&upstream.token(person("ada", json!({}))), json!({})).await.expect(503);
    assert_eq!([backend.connections(), upstream.connections()], [0, 0]);
}

#[tokio::test]
async fn a_private_authority_is_trusted_only_from_the_ca_file_and_names_are_still_checked() {
    let (site, authority) = (Site::start(one_node()).await, Authority::new());
    let acme = site.tenant("acme").await;
    let genuine = authority.serve("127.0.0.1").await;
    genuine.serve("/login", json!({ "sub": "kim", "sid": "s" }));
    let assert_distrusted = async |server: &Stub| {
        acme.use_backend(server, json!({})).await;
        assert_unreachable(&acme).await;
        assert!(server.connections() > 0 && server.take_calls("/login").is_empty());
    };

    assert_distrusted(&genuine).await;
    authority.be_trusted_by(&site).await;
    acme.log_in("kim").await.expect(200);

    assert_distrusted(&authority.serve("other.test").await).await;
    assert_distrusted(&Authority::new().serve("127.0.0.1").await).await;
}

#[tokio::test]
async fn a_ca_file_without_a_certificate_stops_the_node() {
    let cluster = one_node().lay_out();
    let file = cluster.dir().join("outbound.pem");
    fs::write(&file, "no certificate").unwrap();
    cluster.node(0).set_flag("--outbound-ca-file", &file);

    cluster.node(0).run_to_exit().await.assert_refused(&["outbound-ca-file"]);
}

async fn assert_unreachable(tenant: &Tenant<'_>) {
    assert_eq!(tenant.log_in("kim").await.expect_problem(503)["code"], "upstream_unavailable");
}

impl Authority {
    /// A server with a certificate for `name`.
    async fn serve(&self, name: &str) -> Stub {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        let config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.der().clone()], PrivateKeyDer::Pkcs8(key.serialize_der().into()))
            .unwrap();
        Stub::start_with(Some(Arc::new(config).into())).await
    }

    /// Restarts the only node with this authority in its `--outbound-ca-file`.
    async fn be_trusted_by(&self, site: &Site<Cluster>) {
        let file = site.dir().join("outbound.pem");
        fs::write(&file, pem("CERTIFICATE", self.0.der())).unwrap();
        site.node(0).set_flag("--outbound-ca-file", &file);
        site.node(0).restart().await;
    }
}
