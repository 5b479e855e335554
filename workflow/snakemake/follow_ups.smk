"""Fine-mapping, fold changes, predictors and colocalisation: each in chunks, and then merged.

A *task* is a command, or `coloc.TRAIT`.
"""


wildcard_constraints:
    task=r"fine-map|fold-change|predict-weights|coloc\.[^/]+",
    trait="[^/]+",


def command_of(wildcards):
    return wildcards.task.partition(".")[0]


def task_files(wildcards):
    """The user's files that a task reads beside the genotypes, by the flag that takes them."""
    tissue = TISSUES[wildcards.tissue]
    command, _, trait = wildcards.task.partition(".")
    if command == "coloc":
        return {"gwas": tissue["coloc"][trait]}
    keys = ["counts", "sample_map"] if command == "fold-change" else []
    return {key.replace("_", "-"): tissue[key] for key in keys if key in tissue}


def signals_first(wildcards):
    is_needed = command_of(wildcards) == "coloc" and TISSUES[wildcards.tissue].get("fine_map")
    return [f"{OUT}/{wildcards.tissue}/credible_sets.parquet"] if is_needed else []


def chunks_of(task):
    def find(wildcards):
        folder = f"{OUT}/work/{wildcards.tissue}/{task.format(**dict(wildcards))}"
        chunks = TISSUES[wildcards.tissue]["chunks"]
        return [f"{folder}/{chunk}-of-{chunks}" for chunk in range(1, chunks + 1)]

    return find


rule follow_up_chunk:
    input:
        inputs("follow_up"),
        lambda wildcards: list(task_files(wildcards).values()),
        signals_first,
        summary=rules.adjust.output[0],
    output:
        directory(f"{WORK}/{{task}}/{{chunk}}-of-{{chunks}}"),
    log:
        f"{LOGS}/{{task}}-{{chunk}}-of-{{chunks}}.log",
    params:
        command=command_of,
        results=subpath(input.summary, parent=True),
        genotypes=arguments("follow_up"),
        files=lambda wildcards: [f"--{flag}={path}" for flag, path in task_files(wildcards).items()],
        flags=lambda wildcards: TISSUES[wildcards.tissue][
            f"{command_of(wildcards).replace('-', '_')}_flags"
        ],
    threads: threads_of
    resources:
        mem_mb=growing("follow_up_mb"),
        runtime=growing("follow_up_minutes"),
    shell:
        "plainqtl {params.command} {params.results:q} {params.genotypes:q} {params.files:q}"
        " {params.flags} --chunk {wildcards.chunk}/{wildcards.chunks}"
        " --threads {threads} --out {output:q} 2> {log:q}"


MERGES = {
    "fine-map": f"{RESULTS}/credible_sets.parquet",
    "fold-change": f"{RESULTS}/fold_changes.parquet",
    "predict-weights": directory(f"{RESULTS}/weights"),
    "coloc.{trait}": directory(f"{RESULTS}/coloc/{{trait}}"),
}

for task, made in MERGES.items():

    rule:
        name:
            task.partition(".")[0].replace("-", "_")
        input:
            summary=rules.adjust.output[0],
            chunks=chunks_of(task),
        output:
            made,
        log:
            f"{LOGS}/{task}.log",
        params:
            command=task.partition(".")[0],
            results=subpath(input.summary, parent=True),
            chunks=lambda wildcards, input: [f"--merge={path}" for path in input.chunks],
            out=lambda wildcards, output: (
                os.path.dirname(output[0]) if output[0].endswith(".parquet") else output[0]
            ),
        resources:
            mem_mb=growing("follow_up_mb"),
            runtime=growing("follow_up_minutes"),
        shell:
            "plainqtl {params.command} {params.results:q} {params.chunks:q}"
            " --threads {threads} --out {params.out:q} --overwrite 2> {log:q}"
