//! Requests to `/v1/forward-auth` in the shape that each gateway documents.

use quorate_actors::policies::{policy, policy_if};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Endpoint, Method, PATIENCE};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::blueprints::with_loopback::one_node;

const SITE: &str = "shop.quorate.test";

/// What the caller asked the gateway for. Its query tries to choose the options.
const TARGET: &str = "/orders/7?permission=reports:read&tenant=other&page=2";

#[derive(Debug, Clone, Copy)]
enum Gateway {
    Nginx,
    Traefik,
    Caddy,
    Envoy,
}

#[tokio::test]
async fn each_gateway_gets_its_answer_from_a_header_or_a_cookie() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.patch("/clients/quorate:acme", json!({ "audiences": ["orders"] })).await.expect(200);
    let ada = acme.enter("ada").await;
    acme.grant("ada", "reader", policy("reports:read")).await;
    let (bearer, cookie) = (format!("Authorization: Bearer {ada}"), format!("Cookie: a=b; quorate_access={ada}; c=d"));
    let (own_origin, other_origin) = (format!("Origin: https://{SITE}"), "Origin: https://elsewhere.test");

    for gateway in [Gateway::Nginx, Gateway::Traefik, Gateway::Caddy, Gateway::Envoy] {
        for (headers, permission, status) in [
            (&[&bearer[..]][..], "reports:read", 200),
            (&[&bearer, other_origin, "Sec-Fetch-Site: cross-site"], "reports:read", 200),
            (&[&bearer], "reports:write", 403),
            (&[&cookie], "reports:read", 200),
            (&[&cookie, &own_origin, "Sec-Fetch-Site: same-origin"], "reports:read", 200),
            (&[&cookie], "reports:write", 403),
            (&[&cookie, other_origin, "Sec-Fetch-Site: cross-site"], "reports:read", 403),
            (&[&cookie, other_origin], "reports:read", 403),
            (&[&cookie, "Authorization: Bearer dead"], "reports:read", 401),
            (&["Cookie: quorate_access=dead"], "reports:read", 401),
            (&["X-Auth-Subject: ada"], "reports:read", 401),
        ] {
            let head = exchange(node, &gateway.request(permission, headers)).await;
            assert_eq!(head[9..12], status.to_string(), "{gateway:?} with {headers:?} for {permission}:\n{head}");
            assert_eq!(head.contains("x-auth-subject: ada\r\n"), status == 200, "{gateway:?}:\n{head}");
        }
    }
}

#[tokio::test]
async fn options_come_from_headers_under_the_prefix_and_only_there() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let ada = acme.add_admin("ada").await.access_token;
    acme.grant("ada", "editor", policy_if("articles:write", json!({ "category_scopes": ["news"] }))).await;
    let (tenant, write) = (("tenant", "acme"), ("permission", "articles:write"));

    for (path, options, status) in [
        ("/", &[tenant][..], 200),
        ("//a/%2e%2e%2f%ff?%zz&&=", &[tenant], 200),
        ("/a?tenant=acme", &[], 401),
        ("/a", &[tenant, ("audience", "api")], 401),
        ("/a", &[tenant, write, ("category", "news")], 200),
        ("/a?category=news", &[tenant, write], 403),
        ("/a", &[tenant, ("role", "admin")], 200),
        ("/a?role=admin", &[tenant, ("role", "auditor")], 403),
        // A caller's own header that the gateway added to, where it should have replaced it.
        ("/a", &[tenant, ("role", "admin"), ("role", "auditor")], 400),
        // The other gateways pass on every header of the caller's.
        ("", &[tenant], 401),
        ("?tenant=acme&permission=articles:write", &[("category", "news")], 403),
        ("/?permission=articles:write&role=auditor&tenant=other&audience=api", &[tenant], 200),
        ("?page=2", &[], 400),
    ] {
        let request = node.get(&format!("/v1/forward-auth{path}")).bearer(&ada);
        let with = options.iter().fold(request, |with, (name, value)| with.header(&format!("x-quorate-{name}"), value));
        let reply = with.send().await;
        assert_eq!(reply.status, status, "{path} with {options:?}: {}", reply.text);
    }
}

#[tokio::test]
async fn a_callers_query_can_neither_choose_the_options_nor_drop_them() {
    let cluster = one_node().start().await;
    let own = Tenant::named(&cluster, "default").await.enter("ada").await;
    let foreign = Tenant::create(&cluster, "acme").await.enter("ada").await;

    for (token, question, asked, status) in [
        // A gateway that has no query of its own passes its caller's on.
        (&own, "?page=2", "/?page=2", 200),
        (&own, "?role=x&page=2", "/list?role=x&page=2", 200),
        (&own, "?tenant=a&tenant=b", "/?tenant=a&tenant=b", 200),
        (&own, "?permission=none", "/?permission=none", 200),
        (&own, "/?role=x", "/?role=x", 200),
        (&foreign, "?tenant=acme", "/?tenant=acme", 401),
        (&foreign, "/?tenant=acme", "/?tenant=acme", 401),
        // A caller copies the gateway's own.
        (&own, "?role=admin", "/?role=admin", 403),
        (&own, "?role=admin", "/?role=%61dmin", 403),
        (&own, "?client=deleted", "/?client=deleted", 403),
        (&own, "?tenant=default", "/?tenant=default", 200),
        // The gateway's own, beside another.
        (&own, "?tenant=default", "/?role=x&tenant=y", 200),
        (&foreign, "?tenant=acme", "/?tenant=default", 200),
        // A stray slash in the gateway's settings.
        (&own, "/?role=admin", "/admin", 400),
    ] {
        for header in ["x-forwarded-uri", "x-original-uri"] {
            let request = cluster.node(0).get(&format!("/v1/forward-auth{question}")).bearer(token);
            let reply = request.header(header, asked).send().await;
            assert_eq!(reply.status, status, "{question} about {asked}: {}", reply.text);
        }
    }
    let of_nginx = format!("GET /v1/forward-auth/?role=admin HTTP/1.0\r\nAuthorization: Bearer {own}\r\n\r\n");
    assert_eq!(&exchange(cluster.node(0), &of_nginx).await[9..12], "400");
}

#[tokio::test]
async fn a_header_of_the_callers_that_would_reach_the_api_is_refused() {
    let cluster = one_node().start().await;
    let ada = Tenant::named(&cluster, "default").await.enter("ada").await;

    for (via, forged, status) in [
        ("1.1 Caddy", "x-auth-roles", 403),
        ("1.1 cdn, 2.0 Caddy", "x-auth-impersonator", 403),
        ("1.1 Caddy", "x-auth-groups-omitted", 403),
        ("1.1 other", "x_auth_subject", 403),
        ("1.1 other", "x-auth.roles", 403),
        // These are replaced, or are not ours.
        ("1.1 Caddy", "x-auth-subject", 200),
        ("1.1 other", "x-auth-roles", 200),
        ("1.1 Caddy", "x-auth-token", 200),
    ] {
        let request = cluster.node(0).get("/v1/forward-auth").bearer(&ada).header("via", via);
        let reply = request.header(forged, "admin").send().await;
        assert_eq!(reply.status, status, "{forged} by {via}: {}", reply.text);
        assert!(status == 200 || reply.json["code"] == "forged_identity");
    }
}

#[tokio::test]
async fn an_option_lets_true_preflights_through_and_nothing_else() {
    let cluster = one_node().start().await;
    let (origin, wants) = (("origin", "https://app.test"), ("access-control-request-method", "PUT"));
    let (options, allowing) = (("x-forwarded-method", "OPTIONS"), "?allow_preflight=true&role=admin");
    let by_header = ("x-quorate-allow-preflight", "true");

    for (method, question, headers, status) in [
        (Method::OPTIONS, allowing, &[origin, wants][..], 200),
        (Method::GET, allowing, &[origin, wants, options], 200),
        (Method::OPTIONS, "/orders", &[origin, wants, by_header], 200),
        (Method::OPTIONS, "?role=admin", &[origin, wants, by_header], 401),
        (Method::OPTIONS, allowing, &[origin], 401),
        (Method::OPTIONS, allowing, &[wants], 401),
        (Method::GET, allowing, &[origin, wants], 401),
        (Method::DELETE, allowing, &[origin, wants, options], 401),
        (Method::GET, allowing, &[origin, wants, options, ("x-original-method", "DELETE")], 401),
        (Method::GET, allowing, &[origin, wants, options, ("x-forwarded-method", "GET")], 401),
        (Method::GET, "/orders", &[origin, wants, options, by_header], 401),
        (
            Method::OPTIONS,
            "?allow_preflight=true",
            &[origin, wants, ("x-forwarded-uri", "/?allow_preflight=true")],
            401,
        ),
        (Method::OPTIONS, allowing, &[origin, wants, ("via", "1.1 Caddy"), ("x-auth-subject", "ada")], 403),
        (Method::OPTIONS, "?allow_preflight=yes", &[origin, wants], 400),
    ] {
        let request = cluster.node(0).request(method.clone(), &format!("/v1/forward-auth{question}"));
        let reply = headers.iter().fold(request, |with, (name, value)| with.header(name, value)).send().await;
        assert_eq!(reply.status, status, "{method} {question} with {headers:?}: {}", reply.text);
        assert!(status != 200 || reply.header("x-auth-subject").is_empty());
    }
}

impl Gateway {
    /// What it sends for a POST to [`TARGET`] that had `headers`, when it is set to require `permission`.
    fn request(self, permission: &str, headers: &[&str]) -> String {
        let uri = format!("/v1/forward-auth?audience=orders&permission={permission}");
        let forwarded = format!(
            "Host: quorate\nX-Forwarded-Method: POST\nX-Forwarded-Proto: https\nX-Forwarded-Host: {SITE}\n\
             X-Forwarded-Uri: {TARGET}\nX-Forwarded-For: 127.0.0.1\nAccept-Encoding: gzip"
        );
        let start = match self {
            Self::Nginx => format!(
                "GET {uri} HTTP/1.0\nHost: quorate\nConnection: close\nX-Original-URI: {TARGET}\n\
                 Content-Type: multipart/form-data"
            ),
            Self::Traefik => format!("GET {uri} HTTP/1.1\n{forwarded}\nX-Forwarded-Port: 443\nX-Real-Ip: 127.0.0.1"),
            Self::Caddy => format!("GET {uri} HTTP/1.1\n{forwarded}\nVia: 2.0 Caddy\nContent-Type: application/json"),
            Self::Envoy => format!(
                "POST /v1/forward-auth{TARGET} HTTP/1.1\nhost: {SITE}\ncontent-length: 0\nx-envoy-internal: true\n\
                 x-quorate-audience: orders\nx-quorate-permission: {permission}"
            ),
        };
        format!("{start}\n{}\n\n", headers.join("\n")).replace('\n', "\r\n")
    }
}

/// Sends these very bytes, and gives the reply's status line and headers.
async fn exchange(node: &Endpoint, request: &str) -> String {
    let (mut stream, mut head) = (BufReader::new(TcpStream::connect(node.address()).await.unwrap()), String::new());
    stream.write_all(request.as_bytes()).await.unwrap();
    while !head.ends_with("\r\n\r\n") {
        let read = tokio::time::timeout(PATIENCE, stream.read_line(&mut head)).await.unwrap().unwrap();
        assert!(read > 0, "the connection ended after {head:?}");
    }
    head
}
