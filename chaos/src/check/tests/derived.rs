//! Histories of API keys and of delegated tokens.

use super::holders::may_answer_to;
use super::*;
use crate::history::Call::{CreateApiKey, Delegate, RevokeApiKey, RevokeDelegated, ValidateDerived};
use crate::history::Chain;

const API_KEY: Session = Session { subject: 1, slot: 0 };

/// A root, and what is delegated from it once and twice.
fn line(root: Chain) -> [Chain; 3] {
    [root, root.delegated(0), root.delegated(0).delegated(0)]
}

/// Checks that after `calls` a node and a holder may each give `right`, and may not give the other verdict.
#[track_caller]
fn only(calls: &[(Call, Answer)], chain: Chain, right: Answer) {
    for verdict in [Valid, Revoked] {
        let legal = verdict == right;
        in_turn(&[calls, &[(chain.validation(), verdict.clone())]].concat(), legal);
        assert_eq!(may_answer_to(calls, chain.validation(), verdict), legal, "{chain} after {calls:?}");
    }
}

#[test]
fn a_revocation_ends_its_link_and_every_later_one_and_no_other() {
    for (root, end_of_root) in [(Chain::of_token(A, 0), Revoke(A)), (Chain::of_api_key(API_KEY), RevokeApiKey(API_KEY))]
    {
        let [_, first, second] = line(root);
        let issued = [(CreateApiKey(API_KEY), Done), (Delegate(root), Issued(0)), (Delegate(first), Issued(0))];
        for chain in line(root) {
            only(&issued, chain, Valid);
            for (ending, depth) in [end_of_root, RevokeDelegated(first), RevokeDelegated(second)].into_iter().zip(0..) {
                let calls = [&issued[..], &[(ending, Done)]].concat();
                only(&calls, chain, if chain.depth < depth { Valid } else { Revoked });
            }
        }
    }
}

#[test]
fn a_chain_ends_with_its_session_however_that_ends() {
    let [.., second] = line(Chain::of_token(A, 0));
    only(&[(refresh(0, None), Issued(0))], second, Valid);
    only(&[(refresh(0, None), Issued(0)), (refresh(0, None), Replay)], second, Revoked);
    only(&[(REVOKE_ALL, Count(1))], second, Revoked);
    only(&[(Open(B), Issued(0)), (Revoke(B), Done)], second, Valid);
}

#[test]
fn an_unanswered_revocation_counts_once_anyone_has_seen_it() {
    let [_, first, second] = line(Chain::of_token(A, 0));
    in_turn(&[(RevokeDelegated(first), Unavailable), (ValidateDerived(second), Valid)], true);
    only(&[(RevokeDelegated(first), Unavailable), (ValidateDerived(first), Revoked)], second, Revoked);
    only(&[(Revoke(A), Unavailable), (ValidateDerived(second), Revoked)], Chain::of_token(A, 0), Revoked);
}

#[test]
fn only_a_valid_token_is_delegated_and_any_valid_one_can_be() {
    let [root, first, _] = line(Chain::of_token(A, 0));
    in_turn(&[(Revoke(A), Done), (Delegate(root), Revoked)], true);
    in_turn(&[(Revoke(A), Done), (Delegate(root), Issued(0))], false);
    in_turn(&[(RevokeDelegated(first), Done), (Delegate(first), Issued(0))], false);
    in_turn(&[(Delegate(root), Revoked)], false);
    in_turn(&[(Rotate, ROTATED), (Delegate(root), Issued(0))], false);
}

#[test]
fn an_api_key_is_missing_only_once_it_is_revoked_and_needs_no_signing_key() {
    let (created, key) = ((CreateApiKey(API_KEY), Done), Chain::of_api_key(API_KEY));
    in_turn(&[created.clone(), (RevokeApiKey(API_KEY), Revoked)], false);
    only(&[created.clone(), (RevokeApiKey(API_KEY), Unavailable), (RevokeApiKey(API_KEY), Revoked)], key, Revoked);
    only(&[created.clone(), (Rotate, ROTATED), (Invalidate(0), Done)], key, Valid);
    in_turn(&[created, (ValidateDerived(key), UnknownKey)], false);
}

#[test]
fn a_chain_ends_with_the_key_of_any_link_and_its_session_does_not() {
    let root = Chain::of_token(A, 0);
    let (chain, issued) = (root.delegated(1), [(Rotate, ROTATED), (Delegate(root), Issued(1))]);
    let after = |calls: &[_]| [&issued[..], calls].concat();
    only(&after(&[(Invalidate(0), Done)]), chain, Revoked);
    only(&after(&[(Invalidate(1), NotRetired)]), chain, Valid);
    in_turn(&after(&[(Invalidate(0), Done), (ValidateDerived(chain), Revoked), (refresh(0, None), Issued(1))]), true);
    in_turn(&after(&[(ValidateDerived(chain), Revoked), (Invalidate(0), Done)]), false);
    in_turn(&after(&[(ValidateDerived(chain), UnknownKey)]), false);
}
