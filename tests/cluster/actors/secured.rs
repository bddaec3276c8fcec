//! One node that asks for client certificates, an authority that issues them, and callers that present them.

use std::fs;
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hyper_util::rt::TokioIo;
use quorate_actors::operator::text;
use quorate_actors::tenant::merged;
use quorate_harness::{Blueprint, Cluster, Method, OPERATOR_PASSWORD, PATIENCE, Reply, eventually, pem};
use quorate_proto::public::tokens_client::TokensClient;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType, IsCa, KeyPair, SanType};
use reqwest::RequestBuilder;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::{ClientConfig, RootCertStore};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tonic::transport::{Channel, Endpoint};

use crate::blueprints::with_loopback::one_node;

pub struct Authority(pub CertifiedIssuer<'static, KeyPair>);

pub struct Certificate {
    der: CertificateDer<'static>,
    key: Vec<u8>,
}

pub struct Secured {
    pub cluster: Cluster,
    /// Issues the certificates that the node takes from callers.
    pub clients: Authority,
    /// Issued the node's own.
    pub servers: Authority,
    operator: String,
}

/// Makes connections that present one certificate, or none.
pub struct Caller {
    http: reqwest::Client,
    tls: ClientConfig,
    address: std::net::SocketAddr,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// A certificate for `CN=name,O=Acme`, with the DNS name `name.acme.test` and the URI `spiffe://acme.test/name`.
    pub fn issue(&self, name: &str) -> Certificate {
        self.issue_with(name, |_| ())
    }

    pub fn issue_with(&self, name: &str, change: impl FnOnce(&mut CertificateParams)) -> Certificate {
        let mut params = CertificateParams::new([format!("{name}.acme.test")]).unwrap();
        params.subject_alt_names.push(SanType::URI(format!("spiffe://acme.test/{name}").try_into().unwrap()));
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::OrganizationName, "Acme");
        params.distinguished_name.push(DnType::CommonName, name);
        change(&mut params);
        let key = KeyPair::generate().unwrap();
        Certificate { der: params.signed_by(&key, &self.0).unwrap().der().clone(), key: key.serialize_der() }
    }
}

impl Certificate {
    pub fn pem(&self) -> String {
        pem("CERTIFICATE", &self.der)
    }

    pub fn thumbprint(&self) -> String {
        URL_SAFE_NO_PAD.encode(digest(&SHA256, &self.der))
    }
}

impl Secured {
    pub async fn start() -> Self {
        Self::start_as(one_node()).await
    }

    pub async fn start_as(blueprint: Blueprint) -> Self {
        let (clients, servers) = (Authority::new("Authority for clients"), Authority::new("Authority for servers"));
        let mut secured = Self { cluster: blueprint.lay_out(), clients, servers, operator: String::new() };
        let address = SanType::IpAddress(secured.cluster.node(0).address().ip());
        let own = secured.servers.issue_with("quorate", |params| params.subject_alt_names = vec![address]);
        for (flag, content) in [
            ("tls-cert-file", own.pem()),
            ("tls-key-file", pem("PRIVATE KEY", &own.key)),
            ("tls-client-ca-file", pem("CERTIFICATE", secured.clients.0.der())),
        ] {
            fs::write(secured.cluster.dir().join(flag), content).unwrap();
            secured.cluster.node(0).set_flag(&format!("--{flag}"), secured.cluster.dir().join(flag));
        }
        secured.run().await;
        let login = json!({ "username": "admin", "password": OPERATOR_PASSWORD });
        let session = send(secured.caller(None).post("/v1/admin/login").json(&login)).await.expect(200);
        secured.operator = text(&session["session_token"]).to_owned();
        secured
    }

    /// Starts the node, and waits until it is ready.
    pub async fn run(&self) {
        self.cluster.node(0).spawn();
        let caller = self.caller(None);
        let ready = async || caller.get("/readyz").send().await.ok().filter(|reply| reply.status() == 200);
        eventually("the node is ready", ready).await;
    }

    pub fn caller(&self, certificate: Option<&Certificate>) -> Caller {
        let mut roots = RootCertStore::empty();
        roots.add(self.servers.0.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
        let tls = match certificate {
            Some(Certificate { der, key }) => {
                builder.with_client_auth_cert(vec![der.clone()], PrivatePkcs8KeyDer::from(key.clone()).into()).unwrap()
            }
            None => builder.with_no_client_auth(),
        };
        let http = reqwest::Client::builder().no_proxy().tls_backend_preconfigured(tls.clone()).timeout(PATIENCE);
        Caller { http: http.build().unwrap(), tls, address: self.cluster.node(0).address() }
    }

    /// A request of the operator's, under `/v1/tenants/default`.
    pub async fn manage(&self, method: Method, path: &str, body: Option<Value>) -> Reply {
        let request = self.caller(None).request(method, &format!("/v1/tenants/default{path}"));
        send(body.iter().fold(request.bearer_auth(&self.operator), RequestBuilder::json)).await
    }

    /// Registers a client that may use both plain grants and open sessions.
    pub async fn add_client(&self, id: &str, changes: Value) -> Value {
        let grants = ["client_credentials", "refresh_token"];
        let client = json!({ "name": id, "client_id": id, "grant_types": grants, "permissions": ["sessions"] });
        self.manage(Method::POST, "/clients", Some(merged(client, changes))).await.expect(201)
    }

    /// Waits until the audit has `count` events of this kind, and gives them oldest first.
    pub async fn recorded(&self, kind: &str, count: usize) -> Vec<Value> {
        let events = eventually(&format!("{count} events are of the kind {kind}"), async || {
            let found = self.manage(Method::GET, &format!("/audit?kind={kind}&limit=100"), None).await.expect(200);
            found["items"].as_array().filter(|events| events.len() >= count).cloned()
        })
        .await;
        events.into_iter().rev().collect()
    }
}

impl Caller {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("https://{}{path}", self.address))
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    pub fn post(&self, path: &str) -> RequestBuilder {
        self.request(Method::POST, path)
    }

    /// Asks for a client-credentials token with no secret.
    pub async fn token(&self, client_id: &str) -> Reply {
        send(self.post("/oauth/token").form(&[("grant_type", "client_credentials"), ("client_id", client_id)])).await
    }

    pub async fn token_by_secret(&self, client_id: &str, secret: &str) -> Reply {
        let request = self.post("/oauth/token").basic_auth(client_id, Some(secret));
        send(request.form(&[("grant_type", "client_credentials")])).await
    }

    pub async fn grpc(&self) -> TokensClient<Channel> {
        let (mut tls, address) = (self.tls.clone(), self.address);
        tls.alpn_protocols = vec![b"h2".into()];
        let tls = TlsConnector::from(Arc::new(tls));
        let connector = tower::service_fn(move |_| {
            let tls = tls.clone();
            async move { tls.connect(address.ip().into(), TcpStream::connect(address).await?).await.map(TokioIo::new) }
        });
        let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
        TokensClient::new(endpoint.connect_with_connector(connector).await.unwrap())
    }
}

pub async fn send(request: RequestBuilder) -> Reply {
    let response = request.send().await.unwrap();
    let (status, headers) = (response.status().as_u16(), response.headers().clone());
    let text = response.text().await.unwrap();
    Reply { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text }
}
