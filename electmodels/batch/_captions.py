"""How to read each plot of a report, by the plot's name."""

_INTERVALS = "A dot is an estimate, and its line is the 95% interval."

CAPTIONS = {
    "clean_elections": "The diamond is this election, and each grey dot is one party in an "
    "election that nobody disputes. Farther right is more unusual. The vertical lines mark where "
    "the verdict changes.",
    "integers": "On the left, how many stations report each percentage. Honest counts give a "
    "rough hill, and results set to a target add a comb of spikes. On the right, the same stations "
    "by their distance from a whole percentage: look for a middle bar above the grey band of "
    "chance.",
    "shpilkin": "Each curve adds up the votes at stations with a given turnout. The dotted curve "
    "is the others' votes, scaled to match the leader's at low turnout. Stuffing lifts the "
    "leader's curve above it on the right, but so does honest strength in high-turnout places.",
    "map": "Darker places fit the pattern better. Scattered dark spots occur in clean elections "
    "too, so look for clusters, and ask what else sets them apart.",
    "units": "Each dot is a station, placed by its turnout and the leader's share. Brighter dots "
    "fit the pattern better. Stuffing moves a station up and to the right.",
    "fingerprint": "Stations by turnout and the leader's share; brighter means more stations. If "
    "the middle picture does not resemble the left one, the model does not fit. The right one "
    "shows what the model takes to be honest.",
    "totals": "Taller bars are likelier values, and the shaded range holds 95% of the probability.",
    "groups": f"Each row is one group, fitted apart. {_INTERVALS}",
    "estimates": f"Each row is one parameter. {_INTERVALS}",
    "estimates_across_jobs": "A dot is the middle estimate of all jobs, and its line spans 95% of "
    "the jobs.",
    "diagnostics": "Each colour is one chain of draws. Chains that overlap and show no trend have "
    "explored the same ground; one that stands apart has not.",
    "coefficients": f"{_INTERVALS} To the right of zero, more of that trait makes the outcome "
    "likelier. A line that crosses zero leaves the direction in doubt.",
    "effect_stars": "Each star is one trait, with a ray for each party. A ray beyond the circle "
    "means that the trait favours that party, and one inside it the opposite.",
    "paths": "Each line is one coefficient, as the penalty on large effects changes. Those that "
    "stay away from zero under a strong penalty matter most.",
    "selection": "Each curve scores the model at each penalty. Lower is better, and the best is "
    "marked.",
    "share": f"The share of voters who voted strategically, by each method. {_INTERVALS}",
    "flows": "Each row is a move from the party that voters liked best to the one that they voted "
    "for. Larger values are more common moves.",
    "counterfactuals": "Each party's share if all voters voted in the same way. The gaps show who "
    "gains and who loses by strategic voting.",
    "turnout": "Turnout as estimated from the survey, with 95% intervals. A gap between reported "
    "and corrected figures is the effect of misreporting.",
    "misreporting": f"What goes with misreporting a vote, or how common that is. {_INTERVALS}",
    "sensitivity": "How each estimate would change if misreporting were more or less common than "
    "assumed. A flat line means that the assumption matters little.",
    "densities": "Each curve shows the plausible values of one coefficient; higher is likelier.",
    "surface": "The candidate's share of the vote at each pair of positions on two issues. The "
    "highest point is the best place to stand.",
    "positions": "Where the candidates stand on each issue, among the voters. An arrow shows a "
    "move that wins more votes.",
    "history": "Each candidate's position, round by round. Lines that level off mean that nobody "
    "gains by moving further.",
}
# These are labelled with the parameters' names.
TECHNICAL = ("estimates", "estimates_across_jobs", "diagnostics", "paths", "selection", "densities")
