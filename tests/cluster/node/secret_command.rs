//! The cluster secret from a command's output.

use std::fs;

use crate::one_node;

#[tokio::test]
async fn a_node_and_the_commands_that_need_the_secret_take_it_from_a_command() {
    let cluster = one_node().start().await;
    let (node, vault) = (cluster.node(0), cluster.dir().join("the vault"));
    let session = node.open_session("ada").await;
    node.terminate().await;
    fs::rename(cluster.secret_file(), &vault).unwrap();
    node.unset_flag("--secret-file");
    node.set_flag("--secret-command", format!("cat '{}'", vault.display()));

    node.start().await;

    node.refresh(&session).await.unwrap();
    fs::rename(&vault, cluster.dir().join("vault")).unwrap();
    let cli = cluster.cli(node).env("QUORATE_PASSWORD", "chosen after the loss");
    cli.text("operators recover --yes --secret-command cat\tvault").await;
    node.log_in("chosen after the loss").await.unwrap();
}

#[tokio::test]
async fn a_command_that_fails_is_worth_a_restart_and_a_mistake_is_not() {
    let cluster = one_node().lay_out();
    let (node, file) = (cluster.node(0), cluster.secret_file().display().to_string());
    node.set_flag("--secret-command", format!("cat {file}"));
    node.run_to_exit().await.assert_refused(&["--secret-file and --secret-command"]);
    node.unset_flag("--secret-file");

    for (command, status, cause) in [
        (format!("sh -c 'cat {file}; echo sealed >&2; exit 3' hunter2"), 1, "sh failed"),
        ("no-such-program --token hunter2".to_owned(), 1, "could not be run"),
        ("yes hunter2".to_owned(), 1, "one line"),
        ("echo hunter2".to_owned(), 2, "fewer than 32"),
        (format!("cat {file} | tr -d hunter2"), 2, "sh -c"),
        ("VAULT_TOKEN=hunter2 vault read".to_owned(), 2, "sh -c"),
        ("hunter2".repeat(8), 2, "not the secret itself"),
        ("echo 'hunter2".to_owned(), 2, "quotes"),
    ] {
        node.set_flag("--secret-command", &command);
        let exit = node.run_to_exit().await;
        assert!(exit.status.code() == Some(status) && exit.output.contains(cause), "{command}: {exit:?}");
        assert!(!exit.output.contains("hunter2") && !node.data_dir().exists(), "{command}: {exit:?}");
    }
}
