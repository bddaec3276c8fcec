//! Settings come from flags, the environment and a file, and a bad one stops the node with its name.

use std::fs;
use std::net::TcpListener;

use quorate_harness::jwt;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn flags_beat_the_environment_which_beats_the_file() {
    let cluster = one_node()
        .flag("--access-token-ttl", "1m")
        .env("QUORATE_ACCESS_TOKEN_TTL", "2m")
        .env("QUORATE_SERVICE_TOKEN_TTL", "20")
        .lay_out();
    let node = cluster.node(0);
    let file = cluster.dir().join("quorate.toml");
    fs::write(&file, "access_token_ttl = '3m'\nservice_token_ttl = 30\nissuer = 'https://file.test'\n").unwrap();
    node.set_flag("--config", &file);
    node.unset_flag("--issuer");
    node.start().await;
    cluster.register_app().await;

    let access_token = node.open_session("ada").await.access_token;
    assert_eq!(jwt::lifetime(&access_token), 60);
    assert_eq!(jwt::lifetime(&node.service_token("app").await.unwrap()), 20);
    assert_eq!(jwt::claims(&access_token)["iss"], "https://file.test");
}

#[tokio::test]
async fn configured_claims_and_headers_are_in_every_token() {
    let cluster = one_node()
        .flag("--token-claims", json!({ "region": "north" }))
        .flag("--token-headers", json!({ "ver": 2 }))
        .start()
        .await;
    let node = cluster.node(0);
    let first = node.open_session("ada").await;
    let refreshed = node.refresh(&first).await.unwrap();
    let (of_client, of_service) = (node.client_token().await.unwrap(), node.service_token("app").await.unwrap());

    for token in [first.access_token, refreshed.access_token, of_client, of_service] {
        assert_eq!(node.validate(&token).await.unwrap()["region"], "north");
        assert_eq!(jwt::header(&token)["ver"], 2);
    }
}

#[tokio::test]
async fn an_unknown_setting_is_named_wherever_it_comes_from() {
    let cluster = one_node().flag("--colour", "red").lay_out();
    cluster.node(0).run_to_exit().await.assert_refused(&["--colour"]);

    let cluster = one_node().env("QUORATE_COLOUR", "red").lay_out();
    cluster.node(0).run_to_exit().await.assert_refused(&["QUORATE_COLOUR"]);

    let cluster = one_node().lay_out();
    let file = cluster.dir().join("quorate.toml");
    fs::write(&file, "colour = 'red'\n").unwrap();
    cluster.node(0).set_flag("--config", &file);
    cluster.node(0).run_to_exit().await.assert_refused(&["colour", "quorate.toml"]);
    assert!(!cluster.node(0).data_dir().exists());
}

#[tokio::test]
async fn a_bad_value_is_refused_with_the_name_of_its_setting() {
    for (flag, value, named) in [
        ("--access-token-ttl", "soon", "access-token-ttl"),
        ("--access-token-ttl", "0", "access-token-ttl"),
        ("--issuer", "not a url", "issuer"),
        ("--listen", "127.0.0.1:99999", "listen"),
        ("--log-format", "xml", "log-format"),
        ("--max-body-bytes", "64MiB", "max-body-bytes"),
        ("--peers", "n1", "peers"),
        ("--token-claims", "{", "token-claims"),
        ("--token-claims", r#"{"sub": "root"}"#, "sub"),
        ("--token-headers", r#"{"alg": "none"}"#, "alg"),
    ] {
        let cluster = one_node().lay_out();
        let node = cluster.node(0);
        node.set_flag(flag, value);
        node.run_to_exit().await.assert_refused(&[named]);
        assert!(!node.data_dir().exists(), "{flag} {value} left a data folder");
    }
}

#[tokio::test]
async fn an_empty_node_must_be_told_its_place_in_a_cluster() {
    let cluster = one_node().lay_out();
    let node = cluster.node(0);

    node.set_flag("--peers", format!("another={}", node.peer_address()));
    node.run_to_exit().await.assert_refused(&["--peers", "n1"]);

    node.unset_flag("--peers");
    node.run_to_exit().await.assert_refused(&["--peers", "--join"]);
}

#[tokio::test]
async fn a_missing_or_weak_secret_is_refused() {
    let cluster = one_node().lay_out();

    fs::write(cluster.secret_file(), "hunter2\n").unwrap();
    let exit = cluster.node(0).run_to_exit().await;
    exit.assert_refused(&["quorate secret"]);
    assert!(!exit.output.contains("hunter2"));

    fs::remove_file(cluster.secret_file()).unwrap();
    cluster.node(0).run_to_exit().await.assert_refused(&[cluster.secret_file().to_str().unwrap()]);
}

#[tokio::test]
async fn a_port_in_use_is_named() {
    let cluster = one_node().lay_out();
    let node = cluster.node(0);

    for address in [node.address(), node.peer_address()] {
        let _occupant = TcpListener::bind(address).unwrap();
        node.run_to_exit().await.assert_refused(&[&address.to_string(), "in use"]);
    }
}

#[tokio::test]
async fn settings_and_secret_files_mean_the_same_however_an_editor_saved_them() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let (config, secret) = (cluster.dir().join("quorate.toml"), fs::read_to_string(cluster.secret_file()).unwrap());
    node.set_flag("--config", &config);
    let savings: [fn(String) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{}", text.replace('\n', " \r\n")).into_bytes(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\n\t{text}\n\n").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for save in savings {
        fs::write(&config, save("access_token_ttl = '3m'\nleeway = 1\n".into())).unwrap();
        fs::write(cluster.secret_file(), save(secret.clone())).unwrap();
        node.restart().await;

        assert_eq!(jwt::lifetime(&node.client_token().await.unwrap()), 180);
    }
}
