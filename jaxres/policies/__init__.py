"""Fit operating rules and judge them. A rule decides today's release from what is known today."""

from jaxres.policies.policy import Policy, fit_policy, score_policy
from jaxres.rules.applying import apply_rule, follow, rule_table
from jaxres.rules.ensembles import autoregressive, bootstrap
from jaxres.rules.fitting import RuleProblem, rule_problem
from jaxres.rules.kinds import Rule
from jaxres.rules.learned.training import network_rule, train_rule
from jaxres.rules.predictive.planner import predictive_rule
from jaxres.rules.rule_file import load_rule
from jaxres.rules.rule_text import save_rule
from jaxres.rules.standard import standard_rule

__all__ = [
    "Policy",
    "Rule",
    "RuleProblem",
    "apply_rule",
    "autoregressive",
    "bootstrap",
    "fit_policy",
    "follow",
    "load_rule",
    "network_rule",
    "predictive_rule",
    "rule_problem",
    "rule_table",
    "save_rule",
    "score_policy",
    "standard_rule",
    "train_rule",
]
