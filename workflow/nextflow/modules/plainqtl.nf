// The steps of plainqtl, in nf-core's conventions. Extra flags go in each process's ext.args.
// `genotypes` are the files to name on the command line. `companions` are staged beside them: their
// indexes, and the other members of a PLINK set, as `companionsOf` finds them.

// The .pgen or .bed that a PLINK prefix stands for. Any other path stands for itself.
def genotypeFile(path) {
    def candidates = ['', '.pgen', '.bed'].collect { suffix -> path.resolveSibling(path.name + suffix) }
    def found = candidates.find { candidate -> candidate.isFile() }
    if (found == null) {
        error("${path} is neither a file nor a PLINK prefix.")
    }
    return found
}

def companionsOf(path) {
    def members = [
        pgen: ['pvar', 'pvar.zst', 'psam', 'bim', 'fam'],
        bed: ['bim', 'fam', 'pvar', 'psam'],
        bgen: ['sample'],
    ]
    def indexes = ['tbi', 'csi', 'bgi'].collect { suffix -> path.name + '.' + suffix }
    def others = (members[path.extension] ?: []).collect { suffix -> path.baseName + '.' + suffix }
    return (indexes + others).collect { name -> path.resolveSibling(name) }.findAll { other -> other.exists() }
}

// One word for the shell, whatever it holds.
def quoted(value) {
    return "'" + value.toString().replace("'", "'\\''") + "'"
}

// Each path, quoted, after its own copy of the flag.
def repeated(flag, paths) {
    def list = paths instanceof List ? paths : [paths]
    return list.collect { path -> flag + ' ' + quoted(path) }.join(' ')
}

process PLAINQTL_FIT {
    tag "${meta.id}"
    label 'process_low'

    input:
    tuple val(meta), path(expression, stageAs: 'expression/*'), path(covariates, stageAs: 'covariates?/*')
    path genotypes, stageAs: 'genotypes/*'
    path companions, stageAs: 'genotypes/*'

    output:
    tuple val(meta), path('*.fit.parquet'), emit: fit
    path 'versions.yml', emit: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    plainqtl fit-covariates \\
        --expression ${quoted(expression)} \\
        ${repeated('--covariates', covariates)} \\
        ${repeated('--genotypes', genotypes)} \\
        ${args} \\
        --threads ${task.cpus} \\
        --out ${quoted(prefix + '.fit.parquet')}

    cat <<-END_VERSIONS > versions.yml
    "${task.process}":
        plainqtl: \$(plainqtl --version | sed 's/^plainqtl //')
    END_VERSIONS
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch ${quoted(prefix + '.fit.parquet')}

    cat <<-END_VERSIONS > versions.yml
    "${task.process}":
        plainqtl: \$(plainqtl --version | sed 's/^plainqtl //')
    END_VERSIONS
    """
}

process PLAINQTL_SCAN {
    tag "${meta.id} ${chunk}/${chunks}"
    label 'process_low'

    input:
    tuple val(meta), path(fit), val(chunk)
    val chunks
    path genotypes, stageAs: 'genotypes/*'
    path companions, stageAs: 'genotypes/*'

    output:
    tuple val(meta), path('*.chunk-*', type: 'dir'), emit: chunk
    path 'versions.yml', emit: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    plainqtl run \\
        --fit ${quoted(fit)} \\
        ${repeated('--genotypes', genotypes)} \\
        --chunk ${chunk}/${chunks} \\
        ${args} \\
        --threads ${task.cpus} \\
        --out ${quoted(prefix + '.chunk-' + chunk)}

    cat <<-END_VERSIONS > versions.yml
    "${task.process}":
        plainqtl: \$(plainqtl --version | sed 's/^plainqtl //')
    END_VERSIONS
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    mkdir ${quoted(prefix + '.chunk-' + chunk)}
    touch ${quoted(prefix + '.chunk-' + chunk)}/{pairs,null}.parquet

    cat <<-END_VERSIONS > versions.yml
    "${task.process}":
        plainqtl: \$(plainqtl --version | sed 's/^plainqtl //')
    END_VERSIONS
    """
}

process PLAINQTL_ADJUST {
    tag "${meta.id}"
    label 'process_low'

    input:
    tuple val(meta), path(fit), path(folders, stageAs: '_chunks/*')

    output:
    tuple val(meta), path("${prefix}"), emit: results
    path 'versions.yml', emit: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    prefix = task.ext.prefix ?: "${meta.id}"
    """
    plainqtl adjust \\
        --fit ${quoted(fit)} \\
        ${repeated('', folders)} \\
        ${args} \\
        --threads ${task.cpus} \\
        --out ${quoted(prefix)}

    cat <<-END_VERSIONS > versions.yml
    "${task.process}":
        plainqtl: \$(plainqtl --version | sed 's/^plainqtl //')
    END_VERSIONS
    """

    stub:
    prefix = task.ext.prefix ?: "${meta.id}"
    """
    mkdir ${quoted(prefix)}
    touch ${quoted(prefix)}/{genes.parquet,pairs.parquet,report.html,summary.json}

    cat <<-END_VERSIONS > versions.yml
    "${task.process}":
        plainqtl: \$(plainqtl --version | sed 's/^plainqtl //')
    END_VERSIONS
    """
}

workflow PLAINQTL {
    take:
    tissues // a channel of [meta, expression, covariates or []]; a name may stand for [id: name]
    genotypes
    companions
    chunks

    main:
    named = tissues.map { meta, expression, covariates ->
        [meta instanceof Map ? meta : [id: meta], expression, covariates]
    }
    PLAINQTL_FIT(named, genotypes, companions)
    shares = PLAINQTL_FIT.out.fit.combine(channel.of(1..chunks))
    PLAINQTL_SCAN(shares, chunks, genotypes, companions)
    scanned = PLAINQTL_SCAN.out.chunk.groupTuple(size: chunks, sort: true)
    PLAINQTL_ADJUST(PLAINQTL_FIT.out.fit.join(scanned))

    emit:
    results = PLAINQTL_ADJUST.out.results // [meta, the results folder]
    versions = PLAINQTL_FIT.out.versions.mix(PLAINQTL_SCAN.out.versions, PLAINQTL_ADJUST.out.versions)
}
