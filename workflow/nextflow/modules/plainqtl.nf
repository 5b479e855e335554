// Extra flags go in each process's ext.args. `genotypes` are the files to name on the command line,
// and `companions` are their indexes, or the other members of a PLINK set.

def repeated(flag, paths) {
    def list = paths instanceof List ? paths : [paths]
    return list.collect { path -> "${flag} ${path}" }.join(' ')
}

process PLAINQTL_FIT {
    tag "${tissue}"

    input:
    tuple val(tissue), path(expression), path(covariates)
    path genotypes
    path companions

    output:
    tuple val(tissue), path('fit.parquet')

    script:
    """
    plainqtl fit-covariates --expression ${expression} ${repeated('--covariates', covariates)} \\
        ${repeated('--genotypes', genotypes)} ${task.ext.args ?: ''} \\
        --threads ${task.cpus} --out fit.parquet
    """
}

process PLAINQTL_SCAN {
    tag "${tissue} ${chunk}/${chunks}"

    input:
    tuple val(tissue), path(fit), val(chunk)
    val chunks
    path genotypes
    path companions

    output:
    tuple val(tissue), path("chunk-${chunk}")

    script:
    """
    plainqtl run --fit ${fit} ${repeated('--genotypes', genotypes)} --chunk ${chunk}/${chunks} \\
        ${task.ext.args ?: ''} --threads ${task.cpus} --out chunk-${chunk}
    """
}

process PLAINQTL_ADJUST {
    tag "${tissue}"

    input:
    tuple val(tissue), path(fit), path(folders)

    output:
    tuple val(tissue), path("${tissue}")

    script:
    """
    plainqtl adjust --fit ${fit} ${folders} ${task.ext.args ?: ''} \\
        --threads ${task.cpus} --out '${tissue}'
    """
}

workflow PLAINQTL {
    take:
    tissues // a channel of [name, expression, covariates or []]
    genotypes
    companions
    chunks

    main:
    fits = PLAINQTL_FIT(tissues, genotypes, companions)
    scans = PLAINQTL_SCAN(fits.combine(channel.of(1..chunks)), chunks, genotypes, companions)
    results = PLAINQTL_ADJUST(fits.join(scans.groupTuple(size: chunks)))

    emit:
    results
}
